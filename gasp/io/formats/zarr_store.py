"""Zarr stores of versions 2 and 3, as folders or zipped."""

import base64
import json
import struct
import warnings
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gasp.errors import GaspError
from gasp.io.formats.detect import library
from gasp.io.formats.named import Arrays, on_disk, with_coordinates
from gasp.io.masking import is_usual_fill


def read(path: Path, files: ExitStack) -> Arrays:
    zarr = library("zarr", "zarr", path)
    _refuse_pickles(path)
    store = zarr.storage.LocalStore(path, read_only=True) if path.is_dir() else zarr.storage.ZipStore(path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            group = zarr.open_group(store, mode="r", use_consolidated=False)
            members = dict(sorted(group.members(max_depth=None)))
        except (zarr.errors.GroupNotFoundError, zarr.errors.ContainsArrayError):
            members = {"": zarr.open_array(store, mode="r")}
    files.callback(store.close)
    arrays = {name: member for name, member in members.items() if isinstance(member, zarr.Array)}
    return with_coordinates({name: _variable(array) for name, array in arrays.items()})


def _refuse_pickles(path: Path) -> None:
    """A store names its own codecs, one of which unpickles."""
    waiting: list[Any] = [path if path.is_dir() else zipfile.Path(path)]
    for folder in waiting:
        found = [file for name in (".zarray", "zarr.json") if (file := folder / name).is_file()]
        described = [json.loads(file.read_bytes()) for file in found]
        codecs = [one.get(key) for one in described for key in ("codecs", "filters", "compressor")]
        if "pickle" in repr(codecs).lower():
            raise GaspError(f"{path} holds a pickle, which is never opened because it can run code.")
        if (folder / ".zgroup").is_file() or any(one.get("node_type") == "group" for one in described):
            waiting += [inner for inner in folder.iterdir() if inner.is_dir()]


def _variable(array: Any) -> xr.Variable:
    metadata, attrs = array.metadata.to_dict(), dict(array.attrs)
    dims = metadata.get("dimension_names") or attrs.get("_ARRAY_DIMENSIONS")
    if isinstance(fill := attrs.get("_FillValue"), str) and fill.endswith("="):
        (attrs["_FillValue"],) = struct.unpack("<d", base64.b64decode(fill))  # xarray's way in version 3
    variable = on_disk(array, dims, attrs)
    is_axis = variable.dims == (array.basename,)  # which by CF has no missing values
    if array.dtype.kind in "iuf" and not is_axis and np.isfinite(np.array(array.fill_value, float)):
        variable.encoding = _meaning_of_fill(array, variable.attrs)
    return variable


def _meaning_of_fill(array: Any, attrs: dict[str, Any]) -> dict[str, Any]:
    """Zarr's `fill_value` is only what a chunk that is not stored reads as, and by default 0.

    But xarray keeps `_FillValue` there in version 2. In version 3 it keeps that as an attribute.
    """
    fill = array.fill_value
    ends = np.iinfo(array.dtype) if array.dtype.kind in "iu" else np.finfo(array.dtype)
    is_declared = array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in attrs
    is_marker = is_usual_fill(fill) or (fill and fill in (ends.min, ends.max))
    if is_marker or fill == attrs.get("_FillValue") or (is_declared and (fill or "scale_factor" in attrs)):
        attrs.setdefault("_FillValue", fill)
    elif is_declared or array.nchunks_initialized < array.nchunks:
        # A declared 0 may be the default, and a chunk that holds only the fill value is not stored either.
        if "_FillValue" not in attrs and (fill or is_declared):
            attrs["_FillValue"] = fill
            return {
                "unsure": {fill: "its fill value, and is missing there. If it is real, give it as `fill`."}
            }
        return {"unsure": {fill: "as do chunks that are absent. If never written, give it as `missing`."}}
    return {}
