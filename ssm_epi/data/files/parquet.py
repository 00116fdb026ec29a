"""Parquet files. A small one can stand for a vast table, so its size is found before it is read."""

import io
from collections.abc import Iterator
from typing import Any

import pandas as pd

from ...errors import DataError
from ..assumptions import Notes
from ..limits import MOST_BYTES, MOST_CELLS, check_bytes, check_shape

PARQUET = b"PAR1"
_UNLISTED = {"DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"}  # pyarrow makes no dictionary of these


def parquet_table(content: bytes, name: str, notes: Notes) -> pd.DataFrame:
    """Return the table in a file."""
    try:
        import pyarrow.parquet
    except ImportError as error:
        raise DataError(f"{name} is Parquet, which needs pyarrow ({error}).") from None
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        _check_size(content, file.metadata, name)
        table = file.read()
        table.validate(full=True)
        try:
            return table.to_pandas()
        except Exception:  # pandas' own notes in the file are JSON, which pyarrow takes on trust
            frame = table.replace_schema_metadata().to_pandas()
            notes.state("Source", "its metadata for pandas is damaged, and was not used")
            return frame
    except (DataError, MemoryError):
        raise
    except Exception as error:
        raise DataError(f"{name} cannot be read as Parquet ({error}). Fetch it again.") from None


def _check_size(content: bytes, about: Any, name: str) -> None:
    """The sizes that a file states count a repeated text once, and a list as one cell."""
    check_shape(about.num_rows, about.num_columns, name)
    unpacked = f"{name}, once unpacked,"
    groups = [about.row_group(at) for at in range(about.num_row_groups)]
    check_bytes(sum(group.total_byte_size for group in groups), unpacked)
    cells = size = 0
    for at in range(about.num_columns):
        column, chunks = about.schema.column(at), [group.column(at) for group in groups]
        count = sum(chunk.num_values for chunk in chunks)
        if (cells := cells + count) > MOST_CELLS:
            raise DataError(f"{name} has more than the limit of {MOST_CELLS:,} cells.")
        if column.physical_type == "FIXED_LEN_BYTE_ARRAY":
            check_bytes(size := size + count * column.length, unpacked)
        elif column.physical_type == "BYTE_ARRAY":
            for part in _parts(content, column.path, chunks):
                check_bytes(size := size + _text_bytes(part), unpacked)


def _parts(content: bytes, path: str, chunks: list[Any]) -> Iterator[Any]:
    """Yield a column of texts as dictionaries, or else in parts that cannot be over the limit."""
    import pyarrow.parquet

    listed = not any(_UNLISTED.intersection(chunk.encodings) for chunk in chunks)
    file = pyarrow.parquet.ParquetFile(io.BytesIO(content), read_dictionary=[path] * listed)
    longest = max((chunk.total_uncompressed_size for chunk in chunks), default=1)
    if listed:
        yield from (x for column in file.read([path]).columns for x in column.chunks)
    else:
        batches = file.iter_batches(max(MOST_BYTES // max(longest, 1), 1), columns=[path])
        yield from (column for batch in batches for column in batch.columns)


def _text_bytes(array: Any) -> int:
    import pyarrow
    import pyarrow.compute

    if isinstance(array, pyarrow.DictionaryArray):
        lengths = pyarrow.compute.binary_length(array.dictionary).take(array.indices)
        return int(pyarrow.compute.sum(lengths, min_count=0).as_py())
    if isinstance(array, pyarrow.StructArray):
        return sum(map(_text_bytes, array.flatten()))
    return _text_bytes(array.values) if pyarrow.types.is_nested(array.type) else int(array.nbytes)
