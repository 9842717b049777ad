"""From a Parquet file to named columns of cells."""

from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from krigbench.data.errors import InputError
from krigbench.tables.decoding import SAVE_AS
from krigbench.tables.long import LongColumn
from krigbench.tables.sizes import CELL_BYTES, RowCheck, check_file_size


def read_parquet(path: Path, data: bytes, check_rows: RowCheck) -> list[tuple[str, LongColumn]]:
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        check_rows(about.num_rows)
        unpacked = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
        check_file_size(path, max(unpacked, about.num_rows * about.num_columns * CELL_BYTES))
        table = file.read(use_threads=False)
    except (pa.ArrowException, OSError):
        raise InputError(f"{path} is a damaged Parquet file. {SAVE_AS}") from None
    if not table.num_rows:
        raise InputError(f"{path} has no rows of data. It needs a row for each run.")
    return list(zip(table.column_names, map(_as_cells, table.columns), strict=True))


def _as_cells(column: pa.ChunkedArray) -> LongColumn:
    try:
        cells = pc.cast(column, pa.string())
    except pa.ArrowException:  # lists and records
        cells = pa.chunked_array([[str(cell) for cell in column.to_pylist()]])
    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
    stored = any(is_kind(column.type) for is_kind in kinds)
    return LongColumn(pc.utf8_trim_whitespace(cells.fill_null("")).combine_chunks(), stored)
