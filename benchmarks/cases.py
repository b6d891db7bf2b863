"""Test functions on the unit cube, and what the benchmarks share."""

import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gasp

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from functions import borehole, brute_force_indices, ishigami, plume, sobol_g, unit_inputs

__all__ = ["borehole", "brute_force_indices", "ishigami", "plume", "sobol_g", "unit_inputs"]

warnings.simplefilter("ignore", gasp.GaspWarning)


def fastest(work: Callable[[], Any], repeats: int = 5) -> float:
    """The least of several timings, in seconds."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def peak_megabytes(process: int) -> float:
    """Linux's high-water mark of resident memory; 0 for a process that has ended."""
    status = Path(f"/proc/{process}/status").read_text().split()
    return int(status[status.index("VmHWM:") + 1]) / 1024 if "VmHWM:" in status else 0.0


def show(title: str, rows: Any) -> None:
    table = pd.DataFrame.from_dict(rows, orient="index") if isinstance(rows, dict) else rows
    print(f"\n{title}\n{table.to_string(float_format='%.3g')}", flush=True)


def _scaled(u: np.ndarray, low: list[float], high: list[float]) -> np.ndarray:
    return (np.array(low) + u * np.subtract(high, low)).T


def higdon(u: np.ndarray) -> np.ndarray:
    return np.sin(2 * np.pi * u[:, 0]) + 0.2 * np.sin(8 * np.pi * u[:, 0])


def branin(u: np.ndarray) -> np.ndarray:
    a, b = _scaled(u, [-5, 0], [10, 15])
    return (
        (b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6) ** 2
        + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a)
        + 10
    )


def dette_pepelyshev(u: np.ndarray) -> np.ndarray:
    a, b, c = u.T
    return 4 * (a - 2 + 8 * b - 8 * b**2) ** 2 + (3 - 4 * b) ** 2 + 16 * np.sqrt(c + 1) * (2 * c - 1) ** 2


def gramacy_lee(u: np.ndarray) -> np.ndarray:
    return 2 * np.exp(np.sin((0.9 * (u[:, 0] + 0.48)) ** 8)) + u[:, 1] * u[:, 2] + u[:, 3]


def linkletter(u: np.ndarray) -> np.ndarray:
    return 0.2 * u[:, :8] @ 0.5 ** np.arange(8)


def friedman(u: np.ndarray) -> np.ndarray:
    return 10 * np.sin(np.pi * u[:, 0] * u[:, 1]) + 20 * (u[:, 2] - 0.5) ** 2 + 10 * u[:, 3] + 5 * u[:, 4]


def wing_weight(u: np.ndarray) -> np.ndarray:
    low, high = (
        [150, 220, 6, -10, 16, 0.5, 0.08, 2.5, 1700, 0.025],
        [200, 300, 10, 10, 45, 1, 0.18, 6, 2500, 0.08],
    )
    area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint = _scaled(u, low, high)
    cosine = np.cos(np.radians(sweep))
    shape = (aspect / cosine**2) ** 0.6 * taper**0.04 * (100 * thickness / cosine) ** -0.3
    return (
        0.036 * area**0.758 * fuel**0.0035 * pressure**0.006 * shape * (load * gross) ** 0.49 + area * paint
    )


def robot_arm(u: np.ndarray) -> np.ndarray:
    return np.abs((u[:, 4:] * np.exp(2j * np.pi * u[:, :4].cumsum(axis=1))).sum(axis=1))


def twenty_inputs(u: np.ndarray) -> np.ndarray:
    x = u.T - 0.5
    strong = 5 * x[11] / (1 + x[0]) + 5 * (x[3] - x[19]) ** 2 + x[4] + 40 * x[18] ** 3 - 5 * x[18]
    return strong + 0.05 * np.cos(np.arange(20)) @ x


def ridges(u: np.ndarray) -> np.ndarray:
    return np.maximum(u[:, 0] + u[:, 1], 1.5 * u[:, 2]) + 0.3 * np.abs(u[:, 3] - u[:, 0])


def front(u: np.ndarray) -> np.ndarray:
    return np.tanh(25 * (u[:, 0] + 0.5 * u[:, 1] - 0.7)) + u[:, 2]


def wave(u: np.ndarray) -> np.ndarray:
    return np.cos(1 + u @ [3, 2.5, 2, 1, 0.5])


def heavy_tail(u: np.ndarray) -> np.ndarray:
    return 1 / (0.05 + 0.6 * u[:, 0] + 0.4 * u[:, 1] * u[:, 2]) ** 2 + u[:, 3]


def mostly_zero(u: np.ndarray) -> np.ndarray:
    return np.maximum(u[:, 0] + u[:, 1] ** 2 + 0.5 * np.sin(3 * u[:, 2]) - 1.55, 0)
