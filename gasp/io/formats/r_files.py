"""R's .RData and .rds: data frames, matrices, arrays, vectors and lists of these."""

import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gasp.io import limits
from gasp.io.formats.detect import library
from gasp.io.formats.named import Arrays, as_columns, from_object
from gasp.io.text import read_bytes

_DATA = ("SYM", "LIST", "CHAR", "LGL", "INT", "REAL", "CPLX", "STR", "VEC", "REF")


def read(path: Path, _: ExitStack) -> Arrays:
    rdata = library("rdata", "r", path)
    content = read_bytes(path, limits.MAX_BYTES, limits.FOR_LARGE_FILES)
    expanders, cells = dict(rdata.parser.DEFAULT_ALTREP_MAP), 0

    def bounded(expand: Any) -> Any:
        """R stores 1:n as three numbers."""

        def expanded(state: Any) -> Any:
            nonlocal cells
            limits.check_cells(cells := cells + int(state.value[0]), path)
            return expand(state)

        return expanded

    for name in (b"compact_intseq", b"compact_realseq"):
        expanders[name] = bounded(expanders[name])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about classes, whose plain content is all that we need
        parsed = rdata.parser.parse_data(content, altrep_constructor_dict=expanders)
        _keep_only_data(parsed.object, rdata.parser.RObjectType.NILVALUE)
        classes = {"data.frame": _data_frame, "factor": _factor}
        return from_object(rdata.conversion.convert(parsed, classes, default_encoding="utf-8"))


def _data_frame(columns: Any, attrs: Any) -> Arrays:
    """The library's own cannot hold a matrix as a column. R stores the rows 1 to n as NA and -n."""
    rows = attrs["row.names"]
    return as_columns(columns, np.arange(abs(rows[1])) + 1 if np.ma.is_masked(rows) else np.asarray(rows))


def _factor(codes: Any, attrs: Any) -> Any:
    codes = codes.to_masked_array() if isinstance(codes, xr.DataArray) else codes
    return np.array([None, *map(str, attrs["levels"])], object)[np.ma.filled(codes, 0).astype(int)]


def _keep_only_data(root: Any, nothing: Any) -> None:
    """A workspace also holds functions, environments and formulas, which become NULL."""
    waiting = [root]
    while waiting:
        item = waiting.pop()
        if item.info.type.name not in _DATA:
            item.info.type, item.attributes = nothing, None
        elif item.info.type.name in ("LIST", "VEC"):
            waiting += item.value
        waiting += [] if item.attributes is None else [item.attributes]
        if item.referenced_object is not None and item.referenced_object.info.type.name not in _DATA:
            item.info.type = nothing
