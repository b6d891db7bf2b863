"""Parquet tables."""

from contextlib import ExitStack
from pathlib import Path

from gasp.io.formats.detect import library
from gasp.io.formats.named import Arrays, from_object
from gasp.io.limits import check_cells, check_unpacked


def read(path: Path, files: ExitStack) -> Arrays:
    parquet = library("pyarrow.parquet", "parquet", path)
    metadata = parquet.read_metadata(path)
    groups = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
    chunks = [group.column(at) for group in groups for at in range(group.num_columns)]
    check_cells(sum(chunk.num_values for chunk in chunks), path)
    check_unpacked(sum(chunk.total_uncompressed_size for chunk in chunks), path)
    # Text that is stored once for many rows stays so.
    texts = list({chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"})
    file = files.enter_context(parquet.ParquetFile(path, read_dictionary=texts))
    return from_object(file.read(use_pandas_metadata=True).to_pandas())
