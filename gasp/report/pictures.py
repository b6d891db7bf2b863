"""Saved figures as images inside the page, cut into their panels and kept within a size."""

import base64
import io
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from PIL import Image

from gasp.core import threads
from gasp.report.gallery import Plate

# From faithful to small.
_ENCODINGS: list[dict[str, Any]] = [
    {"lossless": True, "method": 1, "quality": 0},
    {"quality": 75, "method": 2},
    {"quality": 45, "method": 2},
]
_TRIED = 24


def embed(folder: Path, plates: Sequence[Plate], budget: int) -> dict[str, list[str]]:
    """Each plate's panels as data URIs. If they outgrow `budget` even so, the last plates are left out."""
    with ThreadPoolExecutor(threads.available()) as pool:
        for encoding in _ENCODINGS:
            cut = partial(_cut, folder, encoding)
            if len(plates) > 2 * _TRIED and encoding is not _ENCODINGS[-1]:
                # A prime step does not fall in with the number of figures for each output.
                sample = [plates[at * 7919 % len(plates)] for at in range(_TRIED)]
                if sum(map(_size, pool.map(cut, sample))) * len(plates) / _TRIED > 0.85 * budget:
                    continue
            pictures, left = {}, budget
            for plate, panels in zip(plates, pool.map(cut, plates), strict=True):
                if (left := left - _size(panels)) < 0:
                    break
                pictures[plate.file] = panels
            else:
                break
    return pictures


def _size(panels: list[str]) -> int:
    return sum(len(panel) + 150 for panel in panels) + 600  # with the markup and the caption


def _cut(folder: Path, encoding: dict[str, Any], plate: Plate) -> list[str]:
    tiling, panels = plate.tiling, []
    with Image.open(folder / plate.file) as image:
        width, height = image.width / tiling.columns, image.height / -(-tiling.count // tiling.columns)
        for at in range(tiling.count):
            row, column = divmod(at, tiling.columns)
            content = io.BytesIO()
            box = (column * width, row * height, (column + 1) * width, (row + 1) * height)
            image.crop(box).save(content, "WEBP", **encoding)
            panels.append(f"data:image/webp;base64,{base64.b64encode(content.getvalue()).decode()}")
    return panels
