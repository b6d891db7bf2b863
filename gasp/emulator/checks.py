"""What is refused or pointed out before any fitting starts."""

import os
from pathlib import Path

import numpy as np
import psutil
from scipy.spatial import KDTree

from gasp.core.arrays import Array
from gasp.core.linalg import product
from gasp.emulator.data.coding import Coding
from gasp.emulator.data.outputs import Outputs
from gasp.emulator.data.training import SAME_SITE, group_sites
from gasp.emulator.options import Options
from gasp.errors import GaspError

MIN_RUNS = 3
_MATRICES = 4  # n × n arrays alive at once while fitting
_NEARLY_SAME = 1e-4


def check_inputs(coding: Coding, values: Array, notes: list[str]) -> None:
    if len(values) < MIN_RUNS:
        raise GaspError(
            f"{len(values)} runs are too few. Give about 10 for each input, and never fewer than 4."
        )
    spans = np.ptp(values, axis=0)
    if constant := [repr(name) for name, span in zip(coding.names, spans, strict=True) if span == 0]:
        raise GaspError(
            f"Input {', '.join(constant)} has one value in every run, so nothing can be learnt about it. "
            "Leave that column out."
        )
    unit = (values - values.min(axis=0)) / spans
    unit -= unit.mean(axis=0)
    unit /= np.sqrt(np.einsum("ij,ij->j", unit, unit))
    firsts, seconds = np.nonzero(np.abs(product(unit.T, unit)) > 1 - 1e-9)
    for first, second in zip(firsts[firsts < seconds], seconds[firsts < seconds], strict=True):
        notes.append(
            f"Inputs {coding.names[first]!r} and {coding.names[second]!r} move together in every run, so "
            "their effects cannot be told apart. If they always do, as two fractions that sum to one, say so "
            "under `dependence`. Otherwise leave one out, or add runs that vary them separately."
        )


def available_memory() -> int:
    """Free memory, or what a container or a Slurm job allows if that is less."""
    limits = [psutil.virtual_memory().available]
    if (megabytes := os.environ.get("SLURM_MEM_PER_NODE", "")).isdigit() and int(megabytes):
        limits.append(int(megabytes) * 2**20)
    limit_file = Path("/sys/fs/cgroup/memory.max")
    if limit_file.is_file() and (text := limit_file.read_text().strip()).isdigit():
        limits.append(int(text))
    return min(limits)


def check_memory(values: Array, options: Options) -> None:
    matrices = _MATRICES * (3 if options.preset == "auto" else 1)
    if options.prior in ("reference_xi", "reference_gamma"):
        matrices += 8 * values.shape[1]
    if 8 * matrices * len(values) ** 2 < 2**27:
        return
    available = available_memory()
    limit = int(np.sqrt(available / (8 * matrices)))
    if len(values) > limit and (sites := len(np.unique(values, axis=0))) > limit:
        raise GaspError(
            f"An exact fit to {sites:,} distinct runs needs about {8 * matrices * sites**2 / 1e9:.1f} GB, "
            f"and {available / 1e9:.1f} GB is available, enough for {limit:,}. Use the preset `auto`, "
            "without `solver: exact` or options that fix the estimator; it takes any number of runs."
        )


def check_outputs(outputs: Outputs, notes: list[str]) -> None:
    name = repr(outputs.name)
    if not outputs.present.all():
        rows = np.flatnonzero(~outputs.present)
        others = f" and {len(rows) - 1} more" if len(rows) > 1 else ""
        raise GaspError(
            f"{name} is missing or not finite in row {rows[0]} (counting from 0){others}. "
            "Leave failed runs out of both x and y."
        )
    if outputs.partly_missing:
        run, cell = outputs.partly_missing[0]
        notes.append(
            f"{len(outputs.partly_missing):,} of the cells of {name} are missing in some runs, such as "
            f"{outputs.describe_cell(cell)} in row {run} (counting from 0). They are left undefined."
        )
    if not len(outputs.active):
        cause = notes.pop() if outputs.partly_missing else f"{name} is the same in every run."
        raise GaspError(f"{cause} There is nothing to emulate; check the simulator and the inputs' ranges.")
    if not 1e-200 < np.nanmax(outputs.variance) < 1e200:
        raise GaspError(f"{name} is too large or too small to square. Rescale it.")


def check_near_duplicates(values: Array, y: Array, notes: list[str]) -> None:
    """Name runs that nearly coincide yet differ widely: a fit without noise bends violently between them."""
    unit = (values - values.min(axis=0)) / np.ptp(values, axis=0)
    if (np.diff(np.sort(unit, axis=0), axis=0) > _NEARLY_SAME).all(axis=0).any():
        return
    runs = np.unique(group_sites(unit), return_index=True)[1]
    first, second = runs[KDTree(unit[runs]).query_pairs(_NEARLY_SAME, p=np.inf, output_type="ndarray")].T
    distance = np.maximum(np.abs(unit[first] - unit[second]).max(axis=1), SAME_SITE)
    steepness = (np.abs(y[first] - y[second]) / np.ptp(y, axis=0)).max(axis=1) / distance
    if (steepness > 100).any():
        worst = steepness.argmax()
        notes.append(
            f"Rows {first[worst]} and {second[worst]} (counting from 0) have nearly the same inputs but "
            "different "
            "outputs. If that is noise, set `nugget: estimate`."
        )
