"""Cut a model into branches that fit a job's memory."""

from msgspec.structs import replace

from snm.tables.branch import Branch, cut_branches
from snm.tables.manifest import Manifest
from snm.tables.table import Shard, Table
from snm.text.vocabulary import BYTES_PER_WORD
from snm_pipelines.running.job import Job

_BYTES_PER_PAIR = 240
"""This covers a pair's key, counts, links, fields and values, and the copies made for writing."""
_SLICES, _SMALLEST_SLICE = 400, 1 << 18
"""A sample is drawn from `_SLICES` branches, but none has under `_SMALLEST_SLICE` pairs.

Smaller ones would consist mostly of the edges of their row groups.
"""


def plan_branches(job: Job, manifest: Manifest, label: str, held: int = 0) -> list[Branch]:
    job.begin(label, sum(table.pairs for table in manifest.tables), "pairs")
    return cut_branches(manifest.tables, _branch_size(job, manifest, held))


def sample_branches(job: Job, manifest: Manifest, label: str, share: float) -> list[Branch]:
    """Returns small, evenly spaced branches with about `share` of the pairs.

    For a small model it returns all branches.
    """
    size, step = max(_largest(manifest) // _SLICES, _SMALLEST_SLICE), round(1 / share)
    if _largest(manifest) < 4 * step * size:
        return plan_branches(job, manifest, label)
    branches = cut_branches(manifest.tables, min(size, _branch_size(job, manifest, 0)))
    sample = branches[min(step, len(branches)) // 2 :: step]
    job.begin(label, sum(branch.pairs for branch in sample), "pairs")
    return sample


def count_branches(job: Job, manifest: Manifest) -> int:
    """Returns about how many branches `plan_branches` gives."""
    return -(-_largest(manifest) // _branch_size(job, manifest, 0))


def group_shards(job: Job, table: Table) -> list[Table]:
    """Cut one table into tables of neighbouring shards, each a task's worth."""
    size, groups, held = job.size(table.pairs, _BYTES_PER_PAIR), list[list[Shard]](), 0
    for shard in table.shards:
        if not groups or held + shard.pairs > size:
            groups.append([])
            held = 0
        groups[-1].append(shard)
        held += shard.pairs
    return [replace(table, shards=shards) for shards in groups]


def _largest(manifest: Manifest) -> int:
    """Returns the number of pairs in all n-gram tables, or in another table if that has more."""
    ngrams = sum(table.pairs for table in manifest.ngrams)
    return max(ngrams, *(table.pairs for table in manifest.tables))


def _branch_size(job: Job, manifest: Manifest, held: int) -> int:
    # The n-grams stay in memory while each other table is worked on.
    bytes_each = _BYTES_PER_PAIR * (1 if len(manifest.ngrams) == len(manifest.tables) else 2)
    held += manifest.vocabulary_size * BYTES_PER_WORD * job.threads
    return job.size(_largest(manifest), bytes_each, held)
