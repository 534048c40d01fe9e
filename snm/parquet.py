"""Parquet files of plain columns, written whole and read by row group."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from snm.storage import Folder, Storage, StoredFile
from snm.stores import is_remote

_ONE_GROUP = 1 << 26
_TOGETHER = 64
"""The most row groups that are fetched from an object store at once."""


def write_parquet(
    folder: Folder,
    name: str,
    groups: Iterable[Mapping[str, Any]],
    sorted_by: Sequence[str] = (),
    repetitive: Sequence[str] = (),
    is_temporary: bool = False,
) -> StoredFile:
    """Write each mapping of columns as one row group. There must be at least one.

    Integers are stored as differences, unless `repetitive`: then LZ4 is thrice as fast.
    Splitting their bytes is both faster and smaller, but many readers cannot undo it, so it is for
    temporary files alone. Those do without statistics and pages' checksums, as sorted runs do.
    """
    sink = pa.BufferOutputStream()
    writer = None
    for columns in groups:
        table = pa.table(dict(columns))
        if writer is None:
            schema = pa.schema([field.with_nullable(False) for field in table.schema])
            integers = {field.name for field in schema if pa.types.is_integer(field.type)}
            varied = integers - {*repetitive}
            encoding = "BYTE_STREAM_SPLIT" if is_temporary else "DELTA_BINARY_PACKED"
            compressed = integers if is_temporary else repetitive
            writer = pq.ParquetWriter(
                sink,
                schema,
                use_dictionary=False,
                compression={c: "lz4" if c in compressed else "none" for c in schema.names},
                column_encoding=dict.fromkeys(varied, encoding),
                write_statistics=not is_temporary and list(sorted_by),
                sorting_columns=[pq.SortingColumn(schema.get_field_index(c)) for c in sorted_by],
                write_page_checksum=not is_temporary,
                store_schema=False,
                write_batch_size=1 << 14,
                max_rows_per_page=1 << 20,
            )
        writer.write_table(pa.table(table.columns, schema=writer.schema), _ONE_GROUP)
    assert writer is not None
    writer.close()
    return folder.write(f"{name}.parquet", sink.getvalue())


def read_parquet(storage: Storage, file: StoredFile) -> pa.Table:
    return pq.ParquetFile(pa.BufferReader(file.read(storage))).read(use_threads=False)


def read_row_groups(
    storage: Storage, file: StoredFile, numbers: Sequence[int], columns: list[str]
) -> Iterator[pa.Table]:
    """Each is checked against its pages' checksums."""
    try:
        with storage.open(file.path) as raw:
            size = raw.seek(0, 2) or raw.tell()
            if size != file.size:
                raise file.damaged(f"it has {size:,} bytes, not {file.size:,}")
            together = is_remote(file.path)  # Neighbouring groups then take one request.
            parquet = pq.ParquetFile(raw, page_checksum_verification=True, pre_buffer=together)
            for start in range(0, len(numbers), step := _TOGETHER if together else 1):
                batch = numbers[start : start + step]
                rest = parquet.read_row_groups(batch, columns, use_threads=False)
                for rows in (parquet.metadata.row_group(number).num_rows for number in batch):
                    yield rest.slice(0, rows)
                    rest = rest.slice(rows)
    except FileNotFoundError:
        raise file.damaged("it is missing") from None
    except (pa.ArrowException, OSError) as error:
        if isinstance(error, MemoryError) or getattr(error, "errno", None):
            raise
        raise file.damaged(str(error).splitlines()[0].rstrip(". ")) from error
