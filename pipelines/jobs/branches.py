"""Cut a model into branches that fit a job's memory."""

from snm.tables.branch import Branch, cut_branches
from snm.tables.manifest import Manifest
from snm.text.vocabulary import BYTES_PER_WORD
from snm_pipelines.running.job import Job

_BYTES_PER_PAIR = 240
"""A pair's key, counts, links, fields and values, and the copies made to write them."""


def plan_branches(job: Job, manifest: Manifest, label: str, held: int = 0) -> list[Branch]:
    ngrams = sum(table.pairs for table in manifest.ngrams)
    total = max(ngrams, *(table.pairs for table in manifest.tables))
    job.begin(label, sum(table.pairs for table in manifest.tables), "pairs")
    # The n-grams stay in memory while each other table is worked on.
    bytes_each = _BYTES_PER_PAIR * (1 if len(manifest.ngrams) == len(manifest.tables) else 2)
    held += manifest.vocabulary_size * BYTES_PER_WORD * job.threads
    return cut_branches(manifest.tables, job.size(total, bytes_each, held))
