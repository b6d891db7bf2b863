"""A monotone map u of [0, 1] to itself, continued as a straight line outside.

With b = |bend|, a negative bend gives log(1 + (e^b − 1)·x) / b, which is a log scale for an input that spans
a factor of e^b. A positive one gives its mirror image.
"""

import math

import numpy as np

from gasp.core.arrays import Array
from gasp.core.compiling import compiled

_LEAST_BEND = 1e-7


def warp(x: Array, bend: Array) -> tuple[Array, Array]:
    """u and ∂u/∂bend, for points × inputs and a bend for each input."""
    u, motion = np.empty((2, *x.shape))
    _warp(np.array(x, float, order="C"), np.array(bend, float), u, motion)
    return u, motion


@compiled(nogil=True, _nrt=False)
def _warp(x: Array, bend: Array, u: Array, motion: Array) -> None:
    for m in range(x.shape[1]):
        is_mirrored, b = bend[m] > 0, max(abs(bend[m]), _LEAST_BEND)
        growth = math.expm1(b)
        for i in range(len(x)):
            own = 1 - x[i, m] if is_mirrored else x[i, m]
            inside = min(max(own, 0.0), 1.0)
            beyond = own - inside
            if bend[m] == 0:
                u[i, m], motion[i, m] = own, (inside * (inside - 1) + beyond * (2 * inside - 1)) / 2
                continue
            ratio = 1 + growth * inside
            bent = (math.log1p(growth * inside) + beyond * growth / ratio) / b
            u[i, m] = 1 - bent if is_mirrored else bent
            motion[i, m] = (bent - (growth + 1) * (inside + beyond / ratio) / ratio) / b


def warp_slope(x: Array, bend: Array) -> Array:
    """∂u/∂x."""
    b = np.maximum(np.abs(bend), _LEAST_BEND)
    inside, growth = np.clip(np.where(bend > 0, 1 - x, x), 0, 1), np.expm1(b)
    return np.where(bend == 0, 1.0, growth / (b * (1 + growth * inside)))
