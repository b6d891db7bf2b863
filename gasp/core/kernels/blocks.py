"""Many small correlation matrices among the same points, which the nearest-neighbour solver works on."""

from typing import Protocol, runtime_checkable

import numpy as np

from gasp.core.arrays import Array, Index, Mask
from gasp.core.compiling import compiled, use_widest_vectors
from gasp.core.kernels import fused
from gasp.core.kernels.fused import LANES
from gasp.core.kernels.kernel import Kernel


class Blocks:
    """For any kernel, a block at a time. Each row of `members` picks the points of one block."""

    def __init__(self, kernel: Kernel, x: Array) -> None:
        self._kernel, self._x = kernel, x

    def correlations(self, members: Index) -> Array:
        """Only the lower triangles are defined."""
        out = np.zeros((*members.shape, members.shape[1]))
        for rows, block in zip(members, out, strict=True):
            self._kernel.fill_lower(self._x[rows], block)
        return out

    def images(self, members: Index, wanted: Mask, correlations: Array, probes: Array) -> Array:
        """Blocks × wanted parameters × members: each ∂R·probe."""
        return np.array(
            [
                self._kernel.contract(self._x[rows], wanted, block, block, probe)[1]
                for rows, block, probe in zip(members, correlations, probes, strict=True)
            ]
        )


@runtime_checkable
class Local(Protocol):
    """A point's nearest runs tell the most about it, so the nearest-neighbour solver applies."""

    def embedding(self, x: Array) -> Array:
        """Coordinates in which correlation falls about equally fast in every direction."""

    def blocks(self, x: Array) -> Blocks: ...


class ProductBlocks(Blocks):
    """For a product kernel of the compiled form, given its warped coordinates and their motion."""

    def __init__(self, form: Array, warped: Array, motion: Array) -> None:
        self._form, self._warped, self._motion = form, warped, motion

    def correlations(self, members: Index) -> Array:
        out = np.empty((*members.shape, members.shape[1]))
        _fill(self._warped, members, self._form, out, _columns(members, 2 + len(self._form)))
        return out

    def images(self, members: Index, wanted: Mask, correlations: Array, probes: Array) -> Array:
        count, inputs = len(members), len(self._form)
        work = _columns(members, fused.SCRATCH_ROWS + 1 + 2 * inputs)
        out, table = np.zeros((count, 4, inputs, work.shape[1])), wanted.reshape(4, inputs)
        _contract(self._warped, self._motion, members, self._form, table, correlations, probes, out, work)
        return out[:, table, : members.shape[1]]


class RadialBlocks(Blocks):
    """For the radial kernel, given its features, its linear part's, and the centred coordinates."""

    def __init__(self, roughness: float, features: Array, linear: Array, centred: Array) -> None:
        self._roughness, self._inputs, self._features = roughness, linear.shape[1], features.shape[1]
        self._points = np.ascontiguousarray(np.hstack([features, linear, centred]))

    def correlations(self, members: Index) -> Array:
        out, work = np.empty((*members.shape, members.shape[1])), _columns(members, 1 + self._points.shape[1])
        _fill_radial(self._points, members, self._features, self._inputs, self._roughness, out, work)
        return out

    def images(self, members: Index, wanted: Mask, correlations: Array, probes: Array) -> Array:
        out, columns = (
            np.zeros((len(members), len(wanted), members.shape[1])),
            _columns(members, self._points.shape[1]),
        )
        _radial_images(
            self._points, members, self._features, self._inputs, self._roughness, probes, out, columns
        )
        return out[:, wanted]


def _columns(members: Index, rows: int) -> Array:
    return fused.aligned(rows, -(-members.shape[1] // LANES) * LANES)


@compiled(nogil=True, _nrt=False)
def _gather(points: Array, rows: Index, columns: Array) -> None:
    for j in range(len(rows)):
        for m in range(points.shape[1]):
            columns[m, j] = points[rows[j], m]


@compiled(nogil=True)
def _fill(points: Array, members: Index, form: Array, out: Array, work: Array) -> None:
    scratch, columns, no_copy = work[:2], work[2:], np.empty((0, 0))
    for b in range(len(members)):
        _gather(points, members[b], columns)
        fused.fill(columns, columns, form, out[b], no_copy, True, 0, members.shape[1], scratch)


@compiled(nogil=True)
def _contract(
    points: Array,
    motion: Array,
    members: Index,
    form: Array,
    wanted: Mask,
    correlations: Array,
    probes: Array,
    out: Array,
    work: Array,
) -> None:
    size, inputs, sums = members.shape[1], len(form), np.zeros(wanted.shape)
    columns, motions = work[:inputs], work[inputs : 2 * inputs]
    probe, scratch = work[2 * inputs], work[2 * inputs + 1 :]
    for b in range(len(members)):
        _gather(points, members[b], columns)
        _gather(motion, members[b], motions)
        for j in range(size):
            probe[j] = probes[b, j]
        block = correlations[b]
        fused.contract(columns, motions, form, wanted, block, block, probe, sums, out[b], 0, size, scratch)


@compiled(nogil=True, fastmath={"contract"}, _nrt=False)
def _squares(features: Array, i: int, out: Array, count: int) -> None:
    """From point i to the first `count` points."""
    use_widest_vectors()
    for j in range(count):
        out[j] = 0.0
    for m in range(len(features)):
        centre = features[m, i]
        for j in range(count):
            out[j] += (features[m, j] - centre) ** 2


@compiled(nogil=True, fastmath={"contract"}, _nrt=False)
def _fill_radial(
    points: Array, members: Index, features: int, inputs: int, roughness: float, out: Array, work: Array
) -> None:
    use_widest_vectors()
    columns, row = work[1:], work[0]
    for b in range(len(members)):
        _gather(points, members[b], columns)
        for i in range(members.shape[1]):
            width = (i // LANES + 1) * LANES  # whole vectors are quicker than a triangle's ragged ends
            _squares(columns[:features], i, row, width)
            fused.radial_correlations(row, roughness, width)
            for m in range(features, features + inputs):
                own = columns[m, i]
                for j in range(width):
                    row[j] += own * columns[m, j]
            for j in range(i + 1):
                out[b, i, j] = row[j]


@compiled(nogil=True, fastmath={"contract", "reassoc"})
def _radial_images(
    points: Array,
    members: Index,
    features: int,
    inputs: int,
    roughness: float,
    probes: Array,
    out: Array,
    columns: Array,
) -> None:
    """As in `RadialKernel.contract`: a parameter that moves feature a by b has ∂R = c′(r)/r·Δa·Δb."""
    use_widest_vectors()
    size = members.shape[1]
    slopes, by_roughness = np.empty(size), np.empty(size)
    for b in range(len(members)):
        _gather(points, members[b], columns)
        probe, images = probes[b], out[b]
        for i in range(size):
            _squares(columns[:features], i, slopes, size)
            fused.radial_row(slopes, roughness, by_roughness, size)
            for j in range(size):
                slopes[j] *= probe[j]
                images[inputs, i] += by_roughness[j] * probe[j]
            for k in range(len(images) - 2):
                direction, m = divmod(k, inputs)
                moved, motion = (inputs + direction - 1, features + inputs + m) if direction else (m, m)
                total = 0.0
                for j in range(size):
                    total += (
                        slopes[j]
                        * (columns[moved, j] - columns[moved, i])
                        * (columns[motion, j] - columns[motion, i])
                    )
                images[k + 2 * (direction > 0), i] = total
        for m in range(inputs):
            along = 0.0
            for j in range(size):
                along += columns[features + m, j] * probe[j]
            for i in range(size):
                images[m, i] += 2 * along * columns[features + m, i]
                images[inputs + 1, i] += along * columns[features + m, i]
