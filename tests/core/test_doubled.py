"""Double-double arithmetic against Python's decimals."""

from decimal import Decimal, localcontext

import numpy as np
import pytest

from gasp.core.doubled import Doubled
from gasp.core.kernels import precise

RNG = np.random.default_rng(0)
A, B = (Doubled.of(RNG.uniform(0.01, 3, 50)) * RNG.uniform(0.5, 2, 50) for _ in range(2))
decimals = np.vectorize(Decimal, otypes=[object])


@pytest.fixture(autouse=True)
def sixty_digits():
    with localcontext(prec=60):
        yield


def exact(numbers):
    return decimals(numbers.high) + decimals(numbers.low)


@pytest.mark.parametrize(
    ("doubled", "decimal"),
    [
        (lambda a, b: 2 + a * b - a, lambda a, b: 2 + a * b - a),
        (lambda a, b: np.exp(-10 * a), lambda a, b: (-10 * a).exp()),
        (lambda a, b: np.exp(b), lambda a, b: b.exp()),
        (lambda a, b: np.log1p(a), lambda a, b: (1 + a).ln()),
        (lambda a, b: a**1.75 + b**2, lambda a, b: a ** Decimal("1.75") + b**2),
        (np.minimum, min),
    ],
)
def test_functions_keep_26_digits(doubled, decimal):
    expected = np.array(list(map(decimal, exact(A), exact(B))))
    assert np.abs(exact(doubled(A, B)) / expected - 1).max() < 1e-26


@pytest.mark.parametrize("columns", [1, 9])
def test_a_matrix_product_survives_cancellation(columns):
    row, matrix = Doubled(A.high[None], A.low[None]), np.random.default_rng(1).normal(0, 1e10, (50, columns))
    matrix[0] -= A.high @ matrix / A.high[0]
    assert np.abs(exact(row.times(matrix)) - exact(row) @ decimals(matrix)).max() < 1e-18


@pytest.mark.parametrize("columns", [1, 3])
def test_distances(columns):
    points = np.random.default_rng(1).normal(size=(9, columns))
    squares = ((decimals(points)[:, None] - decimals(points)) ** 2).sum(axis=2)
    assert np.abs(exact(precise.distances(points, points)) ** 2 - squares).max() < 1e-29


def test_a_function_that_it_lacks_is_refused_and_not_rounded():
    with pytest.raises(TypeError):
        np.sin(A)
