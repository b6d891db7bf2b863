"""Parquet tables."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from gasp.io.formats.detect import library
from gasp.io.formats.named import Arrays, as_columns, unread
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
    frame = file.read(use_pandas_metadata=True).to_pandas()
    frame = frame.reset_index() if any(frame.index.names) else frame
    twice = unread("more than one column. Give each its own name")
    columns = {key: twice if frame[key].ndim > 1 else frame[key].to_numpy() for key in frame}
    gappy = [key for key, column in frame.items() if column.dtype.kind in "biuf" and column.hasnans]
    columns |= {key: frame[key].to_numpy(float, na_value=np.nan) for key in gappy}
    return as_columns(columns, frame.index.to_numpy())
