"""Write Parquet files of plain columns whole, and read them by row group."""

import contextlib
import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, cast

import pyarrow as pa
import pyarrow.parquet as pq
from isal import isal_zlib

from snm.storage.folders import Folder, StoredFile
from snm.storage.stores import is_remote
from snm.storage.traffic import expect_reads

_ONE_GROUP = 1 << 26
_TRAILER = 8
"""A file's last bytes hold the size of the rest of the footer, and PAR1."""
_SMALL = 1 << 18
"""A file of at most this many bytes is mostly one row group, and is fetched in one request."""
_TOGETHER, _HOLE = 32 << 20, 2 << 20
"""One request fetches up to the first number of bytes, and passes over holes up to the second."""
_HOLE_FOR_LOOK_UPS = 8 << 20
"""A reader that keeps footers looks a few keys up, and waits for requests more than for bytes."""


class Footer(NamedTuple):
    """It checks the end of a file, which locates the pages and has no checksum in Parquet."""

    size: int
    crc32: int

    @classmethod
    def of(cls, whole: Any) -> "Footer":
        data = memoryview(whole).cast("B")
        size = int.from_bytes(data[-_TRAILER:][:4], "little") + _TRAILER
        return cls(size, isal_zlib.crc32(data[-size:]))


Footers = dict[str, bytes]
"""It keeps the footers that have been read and checked, by their files' paths."""


def write_parquet(
    folder: Folder, name: str, groups: Iterable[Mapping[str, Any]], sorted_by: Sequence[str] = ()
) -> StoredFile:
    return folder.write(f"{name}.parquet", encode_parquet(groups, sorted_by))


def encode_parquet(
    groups: Iterable[Mapping[str, Any]],
    sorted_by: Sequence[str] = (),
    repetitive: Sequence[str] = (),
    is_temporary: bool = False,
) -> pa.Buffer:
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
    return sink.getvalue()


def read_parquet(file: StoredFile) -> pa.Table:
    return pq.ParquetFile(pa.BufferReader(file.read())).read(use_threads=False)


def read_row_groups(
    file: StoredFile,
    footer: Footer | None,
    numbers: Sequence[int],
    columns: list[str],
    footers: Footers | None = None,
) -> Iterator[pa.Table]:
    """Yield row groups. A small file is checked whole, and a large one by footer and page."""
    hole = _HOLE if footers is None else _HOLE_FOR_LOOK_UPS
    try:
        with _opened(file, footer, {} if footers is None else footers) as (raw, parquet):
            for extent, batch in _neighbours(parquet.metadata, numbers, columns, hole):
                expect_reads(raw, *extent)
                for number in batch:
                    yield parquet.read_row_group(number, columns, use_threads=False)
    except FileNotFoundError:
        raise file.missing() from None
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        if isinstance(error, MemoryError) or getattr(error, "errno", None):
            raise
        raise file.damaged(str(error).splitlines()[0].rstrip(". ")) from error


def _neighbours(
    metadata: pq.FileMetaData, numbers: Sequence[int], columns: list[str], hole: int
) -> list[tuple[list[int], list[int]]]:
    """Returns batches of row groups, each with the start and the end of its wanted columns."""
    wanted = [n for n, name in enumerate(metadata.schema.names) if name in columns] or [0]
    batches: list[tuple[list[int], list[int]]] = []
    for number in numbers:
        first, last = map(metadata.row_group(number).column, (wanted[0], wanted[-1]))
        start, stop = first.data_page_offset, last.data_page_offset + last.total_compressed_size
        extent, batch = batches[-1] if batches else ([0, -hole - 1], [])
        if 0 <= start - extent[1] <= hole and stop - extent[0] <= _TOGETHER:
            extent[1] = stop
            batch.append(number)
        else:
            batches.append(([start, stop], [number]))
    return batches


@contextlib.contextmanager
def _opened(
    file: StoredFile, footer: Footer | None, footers: Footers
) -> Iterator[tuple[Any, pq.ParquetFile]]:
    if file.size <= _SMALL:
        yield None, pq.ParquetFile(pa.BufferReader(file.read()))
        return
    with file.open() as raw:
        if (end := footers.get(file.path)) is None:
            footer = footer or _footer_of(file)
            raw.seek(file.size - footer.size)
            end = raw.read(footer.size + 1)  # One byte more would show a longer file.
            if len(end) != footer.size:
                file.check_size(raw.seek(0, 2))
            if isal_zlib.crc32(end) != footer.crc32:
                raise file.damaged("the checksum of its footer is wrong")
            footers[file.path] = end
        elif is_remote(file.path):
            cast(Any, raw).expect_size(file.size)
        metadata = pq.read_metadata(pa.BufferReader(end[-4:] + end))
        options = {"page_checksum_verification": True, "pre_buffer": False}
        yield raw, pq.ParquetFile(raw, metadata=metadata, **options)


@functools.lru_cache(1 << 16)
def _footer_of(file: StoredFile) -> Footer:
    """Find the footer of a file that has only a whole-file checksum, by reading it all once."""
    file.check()
    with file.open() as raw:
        raw.seek(file.size - _TRAILER)
        raw.seek(file.size - _TRAILER - int.from_bytes(raw.read(4), "little"))
        return Footer.of(raw.read())
