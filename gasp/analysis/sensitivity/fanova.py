"""Exact partial variances from one-dimensional integrals (Schonlau and Welch 2006).

The textbook quadratic form in the kernel's weights cancels catastrophically when the emulator is good. So
main effects and pairs are evaluated at the quadrature nodes and squared afterwards, which loses only what a
prediction does. Only orders three and up use a quadratic form; its entries are products of at least three
centred factors, and its rounding error is bounded.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from gasp.analysis.sensitivity.separable import expansion, factors, quadrature
from gasp.analysis.sensitivity.variances import Variances
from gasp.analysis.space import Space
from gasp.core.arrays import EPSILON, Array, Index, slices
from gasp.core.linalg import product
from gasp.emulator.data.outputs import Block
from gasp.emulator.estimation.layouts import principal_components
from gasp.emulator.fitted_model import FittedModel

MAX_ROUNDING = 1e-4  # of an index
MAX_WORK = 1e9  # terms² × inputs; past this, sampling is quicker
_ENTRIES_IN_CACHE = 2**14
_MAX_SHAPLEY_NODES = 8  # exact for terms of up to twice as many inputs, and within 1e-4 of a term of 50


class NotExact(Exception):
    """The message says why."""


@dataclass(frozen=True)
class _Forms:
    """Partial covariances between some latent outputs, as matrices, and each one's rounding error in sd."""

    whole: Array
    first: Array
    total: Array
    second: Array
    rounding: Array
    shapley: Array


def exact_variances(
    model: FittedModel,
    space: Space,
    groups: Sequence[Sequence[int]],
    weights: Array,
    with_shapley: bool = False,
) -> Variances:
    result = Variances.zeros(len(space), len(groups), len(weights))
    result.shapley = np.zeros((len(space) if with_shapley else 0, len(weights)))
    for columns, forms, loadings in _pieces(model, space, groups, with_shapley):
        for row, form in enumerate(forms.shapley):
            result.shapley[row, columns] = _quadratic(form, loadings)
        whole = result.whole[columns] = _quadratic(forms.whole, loadings)
        for row, (first, total) in enumerate(zip(forms.first, forms.total, strict=True)):
            result.first[row, columns], result.total[row, columns] = (
                _quadratic(first, loadings),
                _quadratic(total, loadings),
            )
        result.second += np.einsum(
            "ijab,ab->ij", forms.second, product(loadings * weights[columns], loadings.T)
        )
        rounding = np.einsum("a,ak->k", forms.rounding, np.abs(loadings)) ** 2
        # A mean that is flat has no indices to get wrong.
        scale = np.maximum(whole, 1e-12 * model.outputs.variance[model.outputs.active[columns]])
        result.error = max(result.error, float((rounding / scale).max()))
        if result.error > MAX_ROUNDING:
            raise NotExact("the closed form would lose precision")
    return result


def _quadratic(form: Array, loadings: Array) -> Array:
    return np.einsum("ak,ak->k", product(form, loadings), loadings)


def _pieces(
    model: FittedModel, space: Space, groups: Sequence[Sequence[int]], with_shapley: bool
) -> Iterator[tuple[Index, _Forms, Array]]:
    """Cells, the forms of the latent outputs they are linear in, and their loadings on those."""
    outputs = model.outputs
    count = len(outputs.active)
    if model.is_per_cell or count <= 16:
        for columns in np.arange(count).reshape(count if model.is_per_cell else 1, -1):
            yield (
                columns,
                _forms(model, outputs.block(columns), space, groups, with_shapley),
                np.eye(len(columns)),
            )
        return
    if model.has_many_runs:  # finding the latent outputs takes a matrix of runs × runs
        raise NotExact("the closed form would be slower")
    latent = latent_outputs(model)
    forms = _forms(model, latent, space, groups, with_shapley)
    for block in outputs.blocks():
        yield block.columns, forms, loadings_on(latent, block)


def latent_outputs(model: FittedModel) -> Block:
    """The mean is linear in the runs, so at most one latent output a run serves any number of cells."""
    outputs, runs = model.outputs, len(model.points)
    scaled = (
        block.values / np.sqrt(outputs.variance[outputs.active[block.columns]]) for block in outputs.blocks()
    )
    scores = principal_components(scaled, runs)[0]
    basis = np.hstack([np.ones((runs, 1)), scores])
    return Block(basis, np.arange(basis.shape[1]))


def loadings_on(latent: Block, block: Block) -> Array:
    centre = block.values.mean(axis=0)
    return np.vstack([centre, product(np.ascontiguousarray(latent.values[:, 1:]).T, block.values - centre)])


def _forms(
    model: FittedModel, block: Block, space: Space, groups: Sequence[Sequence[int]], with_shapley: bool
) -> _Forms:
    (processes, a), p = expansion(model, block), len(space)
    if len(a) ** 2 * p > MAX_WORK:
        raise NotExact("the closed form would be slower")
    means, centred = np.empty((p, len(a))), []
    for m in range(p):
        nodes, weights = quadrature(space, m, processes)
        values = np.hstack([factors(process, m, nodes) for process in processes])
        means[m] = np.einsum("q,qi->i", weights, values)
        centred.append(np.sqrt(weights)[:, None] * (values - means[m]))

    def effect_covariance(*inputs: int) -> Array:
        scaled = a * np.delete(means, inputs, axis=0).prod(axis=0)[:, None]
        if len(inputs) == 1:
            values = product(centred[inputs[0]], scaled)
        else:
            left, right = centred[inputs[0]], centred[inputs[1]]
            values = np.column_stack([product(left * column, right.T).ravel() for column in scaled.T])
        return product(values.T, values)

    main = np.array([effect_covariance(m) for m in range(p)])
    second = np.zeros((p, p, *main.shape[1:]))
    for i, j in combinations(range(p), 2):
        second[i, j] = second[j, i] = effect_covariance(i, j)
    complements = [[m for m in range(p) if m not in group] for group in groups]
    subsets = [list(range(p)), *map(list, groups), *complements]
    involving, within, shared = _higher_orders(a, means, centred, subsets, with_shapley)
    shapley = main + second.sum(axis=1) / 2 + shared if with_shapley else shared
    closed = [
        main[s].sum(axis=0) + second[s][:, s].sum(axis=(0, 1)) / 2 + high
        for s, high in zip(subsets, within, strict=True)
    ]
    whole = closed[0]
    first = [*main, *closed[1 : 1 + len(groups)]]
    total = [*(main + second.sum(axis=1) + involving), *(whole - rest for rest in closed[1 + len(groups) :])]
    diagonal = _by_order(list(means**2), [np.einsum("qi,qi->i", c, c) for c in centred], subsets[0])[3]
    rounding = np.sqrt(2 * EPSILON) * np.einsum("i,ia->a", np.sqrt(diagonal), np.abs(a))
    return _Forms(whole, np.array(first), np.array(total), second, rounding, shapley)


def _by_order(flat: Sequence[Array], varying: Sequence[Array], subset: Sequence[int]) -> list[Array]:
    """Π (flat + varying), split by how many varying factors a term has (0, 1, 2, more), all from `subset`."""
    orders = [np.ones_like(flat[0]), *np.zeros((3, *flat[0].shape))]
    for m, (f, v) in enumerate(zip(flat, varying, strict=True)):
        if m in subset:
            orders = [
                orders[0] * f,
                orders[1] * f + orders[0] * v,
                orders[2] * f + orders[1] * v,
                orders[3] * (f + v) + orders[2] * v,
            ]
        else:
            orders = [order * f for order in orders]
    return orders


def _higher_orders(
    a: Array, means: Array, centred: list[Array], subsets: list[list[int]], with_shapley: bool
) -> tuple[Array, Array, Array]:
    """Covariances of orders three and up: involving each input, within each subset, and shared out."""
    p = len(means)
    sums = np.zeros((p + len(subsets) + (p if with_shapley else 0), a.shape[1], a.shape[1]))
    transposed = [np.ascontiguousarray(c.T) for c in centred]
    for rows in slices(len(a), max(8, _ENTRIES_IN_CACHE // len(a))) if p > 2 else ():
        before = slice(0, rows.stop)
        flat = [np.outer(mean[rows], mean[before]) for mean in means]
        varying = [product(c[rows], c[before].T) for c in transposed]
        matrices = [*_involving(flat, varying), *(_by_order(flat, varying, subset)[3] for subset in subsets)]
        matrices += _shared(flat, varying) if with_shapley else []
        # Only the lower triangle of blocks is visited; the diagonal block is halved and the sum symmetrised.
        right = np.vstack([a[: rows.start], a[rows] / 2])
        for total, matrix in zip(sums, matrices, strict=True):
            total += product(a[rows].T, product(matrix, right))
    sums += sums.transpose(0, 2, 1).copy()
    return sums[:p], sums[p : p + len(subsets)], sums[p + len(subsets) :]


def _shared(flat: list[Array], varying: list[Array]) -> list[Array]:
    """As `_involving`, with a term of k inputs times 1/k: the integral of t^(k − 1) from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(min(-(-len(flat) // 2), _MAX_SHAPLEY_NODES))
    shares = np.zeros((len(flat), *flat[0].shape))
    for t, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
        for share, terms in zip(shares, _involving(flat, [t * v for v in varying]), strict=True):
            share += weight / t * terms
    return list(shares)


def _involving(flat: list[Array], varying: list[Array]) -> list[Array]:
    """For each input, its varying factor times the other inputs' terms of order two and up."""

    def running(inputs: Sequence[int]) -> list[tuple[Array | float, ...]]:
        orders: list[tuple[Array | float, ...]] = [(1.0, 0.0, 0.0)]
        for m in inputs[:-1]:
            (none, one, more), f, v = orders[-1], flat[m], varying[m]
            orders.append((none * f, one * f + none * v, more * (f + v) + one * v))
        return orders

    inputs = range(len(flat))
    return [
        v
        * (
            before[2] * (after[0] + after[1] + after[2])
            + before[1] * (after[1] + after[2])
            + before[0] * after[2]
        )
        for v, before, after in zip(varying, running(inputs), running(inputs[::-1])[::-1], strict=True)
    ]
