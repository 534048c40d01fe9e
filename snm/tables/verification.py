"""Check a model folder against its manifest: checksums, order, totals and normalisation."""

from collections.abc import Callable

import numpy as np

from snm.errors import SnmError
from snm.tables.branch import Level, cut_branches
from snm.tables.manifest import Manifest
from snm.tables.records import sorted_order
from snm.tables.rows import dropped
from snm.tables.table import COUNT_COLUMNS, VALUE_COLUMNS, Shard, Table
from snm.text.ids import BEGIN
from snm.text.vocabulary import Vocabulary

_BRANCH = 1 << 21
_BACKING_OFF = ("katz", "stupid-backoff")
"""These do not interpolate, so a value may take away from what the suffixes give."""


def verify(manifest: Manifest, advance: Callable[[int], None]) -> None:
    """Raise an error at the first fault. `advance` reports progress, and counts each pair twice."""
    in_tables = {shard.file for table in manifest.tables for shard in table.shards}
    for file in manifest.files():
        if file not in in_tables:
            file.check()
    if len(Vocabulary.load(manifest.vocabulary)) != manifest.vocabulary_size:
        raise manifest.vocabulary.damaged("it has the wrong number of words")
    for table in manifest.tables:
        last = None
        for shard in table.shards:
            last = _check_shard(table, shard, last, manifest)
            advance(shard.pairs)
    counted = sum(block.events for block in manifest.blocks)
    if manifest.blocks and counted != manifest.tables[0].total:
        raise _wrong(
            f"The text has {counted:,} tokens, and the unigrams {manifest.tables[0].total:,}"
        )
    for branch in cut_branches(manifest.tables, _BRANCH):
        for level in branch.walk(["count"]):
            _check_parent(level)
        advance(branch.pairs)


def _check_shard(
    table: Table, shard: Shard, last: list[int] | None, manifest: Manifest
) -> list[int]:
    """Check one shard, and return its last feature."""
    shard.file.check()
    groups = [group for group in table.groups() if group.file == shard.file]
    rows = table.read_groups(groups, [*COUNT_COLUMNS, *VALUE_COLUMNS])
    keys, firsts = rows.keys, np.cumsum([0, *shard.group_pairs[:-1]])
    faults = {
        "its pairs are out of order": (
            not np.array_equal(sorted_order(keys, range(keys.shape[1])), np.arange(len(keys)))
            or not (keys[1:] != keys[:-1]).any(axis=1).all()
            or (last is not None and last >= keys[0, :-1].tolist())
        ),
        "its row groups start elsewhere than the manifest says": (
            keys[firsts, :-1].tolist() != shard.group_starts
            or not np.isin(firsts, rows.starts).all()
        ),
        "it predicts a word outside the vocabulary": (
            rows.targets.max() >= manifest.vocabulary_size or (rows.targets == BEGIN).any()
        ),
        "its counts do not add up to the manifest's": (
            (rows["count"].sum(), len(rows)) != (shard.total, shard.features)
            or min(rows["count"].min(), dropped(rows, "dropped_count").min()) < 0
        ),
    }
    if "value" in rows.columns:
        sums = rows.repeat(rows.sums(rows["value"]))
        is_signed = manifest.fit is not None and manifest.fit.estimator in _BACKING_OFF
        faults["its values do not add up to their row sums, so the model is not normalised"] = not (
            (is_signed or (rows["value"] >= 0).all())
            and np.isfinite(sums).all()
            and (not table.is_normalised or np.allclose(sums, rows["row_sum"], 1e-6, 0))
        )
    for fault, is_there in faults.items():
        if is_there:
            raise shard.file.damaged(fault)
    return keys[-1, :-1].tolist()


def _check_parent(level: Level) -> None:
    if level.parent is not None:
        above = level.parent.rows["count"][level.in_parent.pair]
        if (level.rows["count"] > above).any():
            raise _wrong(
                f"A pair of the {level.table.type.name} table is more frequent than its parent"
            )


def _wrong(fault: str) -> SnmError:
    return SnmError(
        f"{fault}, so the model is damaged. "
        "Restore it from a copy, or train again with --overwrite."
    )
