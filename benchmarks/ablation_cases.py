"""The cases of ablation.py: small, varied, and with some for each rule of `auto`."""

from collections.abc import Callable
from dataclasses import dataclass

import cases
import numpy as np
from families import FAMILIES
from scipy.special import expit

import gasp

NEW_POINTS = 1000
RANDOM_FROM = 1000  # sites, past which a design is not maximin


@dataclass(frozen=True)
class Case:
    function: Callable[[np.ndarray], np.ndarray]
    sites: int
    inputs: int
    noise: float = 0.0  # as a share of the output's sd
    repeats: int = 1  # if there are any, the noise grows with the first input
    decades: float = 0.0  # the emulator is given the first two inputs spread over so many
    levels: int = 0  # the runs take only so many values of the last input

    def data(self, seed: int) -> tuple[np.ndarray, ...]:
        """The runs' inputs and outputs, and those of new runs at random points."""
        rng = np.random.default_rng(seed)
        shape = self.sites, self.inputs
        design = gasp.maximin_lhs(*shape, seed=seed) if self.sites < RANDOM_FROM else rng.random(shape)
        if self.levels:
            design[:, -1] = np.floor(design[:, -1] * self.levels) / (self.levels - 1)
        design = np.repeat(design, self.repeats, axis=0)
        new = rng.random((NEW_POINTS, self.inputs))
        sd, arrays = self.noise * self.function(new).std(), []
        for u in (design, new):
            x, y = u.copy(), self.function(u)
            if self.decades:
                x[:, :2] = 10 ** (self.decades * u[:, :2])
            if self.noise:
                y = y + sd * (0.1 + 2 * u[:, 0] ** 2 if self.repeats > 1 else 1) * rng.normal(size=len(u))
            arrays += [x, y]
        return tuple(arrays)


def _family(name, inputs):
    return FAMILIES[name](np.random.default_rng([len(name), inputs]), inputs)


def _nearly_linear(u):
    slopes = np.cos(np.arange(u.shape[1]))
    return u @ slopes + 0.4 * np.sin(u @ np.abs(slopes) / 2) + 0.5 * u[:, 0] * u[:, 1]


def _bowl(u):
    return np.exp(-((u - 0.45) ** 2).sum(axis=1))


def _signed_tail(u):
    return np.exp(2 * u[:, 0] + 2 * u[:, 1] * u[:, 2]) - 4 * u[:, 3] - 3


def _three_ridges(u):
    return np.sin(3 * (u[:, 0] + u[:, 1])) * (u[:, 2] - u[:, 3]) + (u[:, 4] + u[:, 0] - u[:, 2]) ** 2


def _spot(u):
    return np.sin(3 * u[:, 0]) + 0.4 * np.maximum(0, 1 - ((u - [0.2, 0.6, 0.6]) ** 2).sum(axis=1) / 0.005)


def _pulse(u, cells=160):
    t = np.linspace(0, 1, cells)
    return (1 + u[:, [0]]) * np.exp(-(((t - 0.3 - 0.4 * u[:, [1]]) / (0.15 + 0.1 * u[:, [2]])) ** 2))


def _growth(u):
    t = np.linspace(0, 1, 40)
    return np.exp(4 * u[:, [0]] * t + 2 * u[:, [1]] * np.sin(3 * t)) + 0.2 * u[:, [2]]


def _waves(u):
    t = np.linspace(0, 2 * np.pi, 30)
    return (
        3 * np.sin(5 * u[:, [0]]) * np.sin(t) + np.abs(u[:, [1]] - u[:, [2]]) * np.cos(t) + u[:, [3]] * t / 6
    )


def _table(u):
    return np.column_stack([cases.branin(u[:, :2]), cases.heavy_tail(u), cases.sobol_g(u)])


ONE_OUTPUT = {
    **{
        f"{name.replace('_', ' ')}, {size}": Case(_family(name, inputs), each * inputs, inputs)
        for k, name in enumerate(FAMILIES)
        for size, inputs, each in (("few", (4, 6, 8)[k % 3], 4), ("usual", (5, 3, 4)[k % 3], 10))
    },
    "front": Case(cases.front, 40, 3),
    "oblique kinks": Case(cases.ridges, 50, 4),
    "three ridges": Case(_three_ridges, 60, 6),
    "heavy tail": Case(cases.heavy_tail, 40, 4),
    "signed tail": Case(_signed_tail, 32, 4),
    "noisy signed tail": Case(_signed_tail, 50, 4, 0.03),
    "noisy growth": Case(lambda u: 3 + np.exp(2 * u[:, 0] + u[:, 1]) + u[:, 2], 40, 3, 0.1),
    "many decades": Case(lambda u: np.exp(-12 * np.abs(u - 0.4).sum(axis=1) ** 1.5), 40, 2),
    "many decades, a tail": Case(lambda u: u[:, 0] ** 6 * (1 + np.sin(4 * u[:, 1]) ** 2) + 1e-9, 30, 3),
    "kinks on axes": Case(cases.sobol_g, 50, 4),
    "borehole": Case(cases.borehole, 32, 8),
    "borehole, 11 runs": Case(cases.borehole, 11, 8),
    "Branin, 9 runs": Case(cases.branin, 9, 2),
    "noisy Friedman": Case(cases.friedman, 70, 7, 0.2),
    "noisy Ishigami": Case(cases.ishigami, 100, 3, 0.3),
    "noisy quadratic": Case(_family("quadratic", 6), 80, 6, 0.3),
    "nearly linear": Case(_nearly_linear, 45, 18, 0.05),
    "20 inputs": Case(cases.twenty_inputs, 60, 20),
    "inputs in logs": Case(cases.branin, 24, 2, decades=3),
    "inputs in logs, Friedman": Case(cases.friedman, 40, 5, decades=2),
    "mostly zero": Case(cases.mostly_zero, 50, 4),
    "clipped": Case(lambda u: np.clip(np.sin(4 * u[:, 0]) + 2 * u[:, 1] * u[:, 2] - 0.3, 0, 1), 40, 3),
    "fraction": Case(lambda u: expit(12 * np.sin(2 * u[:, 0]) * u[:, 1] + 5 * u[:, 2] ** 2 - 6), 36, 3),
    "pass or fail": Case(lambda u: 1.0 * (u[:, 0] + u[:, 1] ** 2 > 0.9), 50, 3),
    "round cliff": Case(lambda u: u[:, 2] + 2 * (((u[:, :2] - 0.45) ** 2).sum(axis=1) < 0.13), 60, 3),
    "noisy cliff": Case(lambda u: np.sin(2 * u[:, 2]) + 2 * (u[:, 0] - u[:, 1] > 0.1), 60, 3, 0.03),
    "uneven noise": Case(cases.branin, 20, 2, 0.2, repeats=4),
    "bowl": Case(_bowl, 40, 10),
    "bowl, 12 inputs": Case(lambda u: np.sqrt(((u - 0.4) ** 2).sum(axis=1)), 60, 12),
    "robot arm": Case(cases.robot_arm, 24, 8),
    "too rough": Case(lambda u: np.sin(14 * u[:, 0] * u[:, 1]) * np.cos(11 * u[:, 2]), 20, 3),
    "Ishigami, 14 runs": Case(cases.ishigami, 14, 3),
}
MANY_OUTPUTS = {
    "pulse": Case(_pulse, 32, 3),
    "pulse, 14 runs": Case(lambda u: _pulse(u, 30), 14, 3),
    "growth curves": Case(_growth, 24, 3),
    "waves": Case(_waves, 30, 4),
    "table": Case(_table, 32, 4),
    "table, 16 runs": Case(_table, 16, 4),
}
LARGE = {
    "520 noisy runs": Case(cases.ridges, 520, 4, 0.1),
    "30 inputs": Case(
        lambda u: cases.twenty_inputs(u[:, :20]) + 0.3 * np.sin(3 * u[:, 20:]).sum(axis=1), 90, 30
    ),
    "320 runs of 24 inputs": Case(
        lambda u: np.exp(u[:, 0] * u[:, 1]) + np.sin(u[:, 2:6]).sum(axis=1), 320, 24
    ),
    "320 runs of an oblique wave": Case(lambda u: np.cos(u @ (2 / np.arange(1, 25))), 320, 24),
    "400 noisy runs of 40 inputs": Case(_nearly_linear, 400, 40, 0.05),
}
SWEEPS = {
    f"{name} on {levels} levels": Case(function, 450, 2, levels=levels)
    for levels in (5, 9)
    for name, function in {
        "a ripple": lambda u: np.cos(7 * u[:, 0] + 3 * u[:, 1]) * (1 + u[:, 1]),
        "a decay": lambda u: np.exp(-3 * u[:, 0] * u[:, 1]) + np.sin(2 * u[:, 1]),
        "a hump": lambda u: 1 / (1 + 4 * (u[:, 0] - u[:, 1]) ** 2),
    }.items()
}
MANY_RUNS = {
    "12,000 runs of the robot arm": Case(cases.robot_arm, 12_000, 8),
    "6,000 runs of Friedman's function": Case(cases.friedman, 6000, 5),
    "sweeps": Case(lambda u: np.sin(9 * u[:, 0]) * np.cos(5 * u[:, 1]) + u[:, 1], 6000, 2, levels=7),
    "a rare spot": Case(_spot, 20_000, 3),
}
# Each of these is drawn three times, for the rules that few of the cases above set off.
_AIMED = {
    "a square": Case(lambda u: (0.1 + u[:, 0] + np.sin(3 * u[:, 1]) * u[:, 2]) ** 2, 24, 4),
    "a narrow span": Case(lambda u: 30 + cases.heavy_tail(u) / 100, 20, 4),
    "a signed peak": Case(lambda u: 1 / (0.15 + ((u - 0.3) ** 2).sum(axis=1)) - 2, 21, 3),
    "a vanishing product": Case(lambda u: np.prod(u**3, axis=1), 24, 3),
    "a spike": Case(lambda u: np.exp(-40 * ((u - 0.6) ** 2).sum(axis=1)) + 0.01 * u[:, 0], 15, 3),
    "a floor": Case(lambda u: np.maximum(np.sin(5 * u[:, 0]) * u[:, 1] + u[:, 2] - 0.6, 0), 30, 3),
    "a shell": Case(lambda u: ((u - 0.3) ** 2).sum(axis=1), 30, 10),
    "a dome": Case(lambda u: np.cos(np.sqrt(((u - 0.1) ** 2).sum(axis=1))), 36, 12),
    "a noisy polynomial": Case(lambda u: (u[:, 0] - 0.5) ** 3 * 8 + 3 * u[:, 1] * u[:, 2], 70, 6, 0.3),
    "a noisy tail": Case(lambda u: np.exp(2 * u[:, 0] + 2 * u[:, 1] ** 2), 24, 3, 0.02),
    "pass or fail by chance": Case(lambda u: 1.0 * (u[:, 0] + 0.3 * np.sin(1e4 * u[:, 1]) > 0.5), 30, 4),
    "a plane": Case(lambda u: u @ [1, 2, 3] + 0.3 * u[:, 0] ** 2, 12, 3),
}
AIMED = {f"{name} {draw}": case for draw in (1, 2, 3) for name, case in _AIMED.items()}
SUITES = {
    "one output": ONE_OUTPUT,
    "aimed": AIMED,
    "many outputs": MANY_OUTPUTS,
    "large": LARGE,
    "sweeps": SWEEPS,
    "many runs": MANY_RUNS,
}
