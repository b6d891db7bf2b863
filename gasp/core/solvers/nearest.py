"""Each point's nearest sites, among those that it may see.

A k-d tree cannot leave out a group or the later sites, and is slower than this scan past a few inputs.
"""

import math

import numpy as np
from numpy.typing import NDArray

from gasp.core import threads
from gasp.core.arrays import Array, Index, slices
from gasp.core.compiling import compiled, use_widest_vectors
from gasp.core.kernels.fused import aligned

Single = NDArray[np.float32]

_TILE = 256  # sites whose coordinates stay in the fastest cache while a batch of points visits them
_BATCH = 64


class Nearest:
    """Sites are numbered by their rows."""

    def __init__(self, sites: Array) -> None:
        self._centre, self._count = sites.mean(axis=0), len(sites)
        padded = np.zeros((-(-len(sites) // _TILE) * _TILE, sites.shape[1]), np.float32)
        padded[: len(sites)] = sites - self._centre
        self._tiles = _aligned(len(padded) // _TILE, sites.shape[1], _TILE)
        self._tiles[:] = padded.reshape(-1, _TILE, sites.shape[1]).swapaxes(1, 2)

    def to(self, points: Array, count: int, before: Index | None = None) -> Index:
        """Points × `count` sites, each from the first so many as `before` gives for that point."""
        nobody = np.zeros(self._count, np.intp), np.ones(len(points), np.intp)
        return self._found(points, count, before, *nobody)

    def outside_group(self, points: Array, count: int, site_groups: Index, own_groups: Index) -> Index:
        return self._found(points, count, None, site_groups, own_groups)

    def _found(
        self, points: Array, count: int, before: Index | None, site_groups: Index, own_groups: Index
    ) -> Index:
        # Far beyond the sites every one is as good as another, and squares must not overflow.
        centred = np.clip(points - self._centre, -1e15, 1e15).astype(np.float32, order="C")
        limits = np.full(len(points), self._count) if before is None else before
        found = np.zeros((len(points), count), np.intp)

        def work(rows: slice) -> None:
            heaps = np.full(found[rows].shape, np.inf, np.float32)
            scratch = heaps, _aligned(_TILE), np.empty(_TILE, np.uint8)
            _scan(
                self._tiles, centred[rows], limits[rows], site_groups, own_groups[rows], found[rows], *scratch
            )

        threads.in_threads(work, list(slices(len(points), _BATCH)))
        return np.sort(found, axis=1)


def _aligned(*shape: int) -> Single:
    return aligned(math.prod(shape)).view(np.float32)[: math.prod(shape)].reshape(shape)


@compiled(nogil=True, fastmath={"contract", "nnan", "nsz"}, _nrt=False)
def _squares(tile: Single, point: Single, out: Single) -> None:
    use_widest_vectors()
    for j in range(_TILE):
        out[j] = 0
    for m in range(len(point)):
        centre = point[m]
        for j in range(_TILE):
            gap = tile[m, j] - centre
            out[j] += gap * gap


@compiled(nogil=True, _nrt=False)
def _scan(
    tiles: Single,
    points: Single,
    limits: Index,
    groups: Index,
    own: Index,
    found: Index,
    heaps: Single,
    squares: Single,
    flags: NDArray[np.uint8],
) -> None:
    """Each row of `found` is a heap with the furthest of its sites on top."""
    use_widest_vectors()
    words = flags.view(np.uint64)  # few sites are close enough, so they are looked for eight at a time
    for t in range(len(tiles)):
        for i in range(len(points)):
            visible, worst = min(limits[i] - t * _TILE, _TILE), heaps[i, 0]
            if visible <= 0:
                continue
            _squares(tiles[t], points[i], squares)
            for j in range(_TILE):
                flags[j] = squares[j] < worst
            for word in range(_TILE // 8):
                if words[word]:
                    for j in range(8 * word, min(8 * word + 8, visible)):
                        if squares[j] < heaps[i, 0] and groups[t * _TILE + j] != own[i]:
                            _replace_top(heaps, found, i, squares[j], t * _TILE + j)


@compiled(nogil=True, _nrt=False)
def _replace_top(heaps: Single, found: Index, i: int, square: float, site: int) -> None:
    place, child, count = 0, 1, heaps.shape[1]
    while child < count:
        child += heaps[i, min(child + 1, count - 1)] > heaps[i, child]
        if heaps[i, child] <= square:
            break
        heaps[i, place], found[i, place] = heaps[i, child], found[i, child]
        place, child = child, 2 * child + 1
    heaps[i, place], found[i, place] = square, site
