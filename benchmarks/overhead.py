"""What the workflow adds to a study's mathematics, to each run, and to gathering large fields.

    python benchmarks/overhead.py [study] [runs] [--repeats 5]
                                  [--runs 1000 10000] [--cells 100000 1000000] [--cores 1]

`study` times `gasp run` of the default study from an empty results folder, and in turn with it the same fit
and analyses in this process. Both are warm and have every core. The target is a ratio of at most 5.

In `runs` the simulator does nothing, so the whole wall time of `gasp run` is overhead: the design, Snakemake,
the run store and gathering. The target is under 10 ms a run at 10,000 runs, growing linearly from 1,000.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
import xarray as xr

import gasp
from gasp.io.ensemble import open_ensemble
from gasp.study.bundle import DEFAULT_EXAMPLE, EXAMPLES

SIMULATOR = """
def number(a, b, c):
    return {"y": a + b * c}


def field(a, b, c, cells):
    import numpy as np

    return {"y": a + b * np.linspace(0, c, cells)}
"""
FIELD_RUNS = 100


def measure(runs: int, simulator: dict[str, object], cores: int) -> tuple[float, float]:
    """Seconds to ensemble.nc, and the peak memory of the largest process in MB."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        study = {"inputs": {key: [0, 1] for key in "abc"}, "design": {"runs": runs}, "simulator": simulator}
        (folder / "study.yaml").write_text(json.dumps(study))
        (folder / "model.py").write_text(SIMULATOR)
        command = ["run", "study.yaml", "--results", "out", "--cores", str(cores), "--", "gather"]
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(
            [sys.executable, "-m", "gasp", *command], cwd=folder, stdout=subprocess.DEVNULL
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, *(p.memory_info().rss for p in [process, *process.children(recursive=True)]))
            time.sleep(0.1)
        seconds = time.perf_counter() - start
        with xr.open_dataset(folder / "out" / "ensemble.nc") as ensemble:
            assert int(ensemble.run_ok.sum()) == runs
    return seconds, peak / 1e6


def whole_study(results: Path) -> float:
    # An installed package has its bytecode, which a checkout gets on its first run.
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    command = [sys.executable, "-m", "gasp", "run", EXAMPLES / DEFAULT_EXAMPLE, "--results", results]
    start = time.perf_counter()
    subprocess.run(command, env=environment, capture_output=True, check=True)
    return time.perf_counter() - start


def mathematics(results: Path) -> float:
    """What the study computes from its runs, with no import, file or figure on the clock."""
    summary = json.loads((results / "summary.json").read_text())
    [(name, reported)], seed = summary["outputs"].items(), summary["seed"]
    with open_ensemble(results / "ensemble.nc") as runs:
        x, y, test, inputs = runs.inputs, runs.output(name).load().drop_vars("run"), runs.is_test, runs.specs
    start = time.perf_counter()
    emulator = gasp.fit(x[~test], y[~test], seed=seed)
    gasp.validate(emulator, inputs=inputs)
    gasp.validate(emulator, x[test], y[test])
    indices = gasp.sobol(emulator, inputs, seed=seed)
    gasp.inert_inputs(emulator, inputs, indices=indices)
    gasp.effects(emulator, inputs, indices=indices)
    gasp.output_distribution(emulator, inputs, seed=seed)
    seconds = time.perf_counter() - start
    assert abs(indices["total"] - list(reported["total"].values())).max() < 1e-6
    return seconds


def default_study(repeats: int) -> None:
    pairs = []
    for _ in range(1 + repeats):
        with tempfile.TemporaryDirectory() as name:
            pairs.append((whole_study(Path(name, "results")), mathematics(Path(name, "results"))))
    print("| `gasp run` | Fit and analyses in one process | Ratio |\n|---|---|---|")
    for whole, core in pairs[1:]:  # the first warms both up
        print(f"| {whole:.2f} s | {core:.2f} s | {whole / core:.2f} |")
    print(f"The median ratio is {statistics.median(whole / core for whole, core in pairs[1:]):.2f}.\n")


def each_run(given: argparse.Namespace) -> None:
    measure(5, {"python": "model.py:number"}, given.cores)  # compiles the design's kernels
    print("| Runs | Cells | Wall time | For each run | Largest process |\n|---|---|---|---|---|")
    cases = [(runs, 1) for runs in given.runs] + [(FIELD_RUNS, cells) for cells in given.cells]
    for runs, cells in cases:
        field = {"python": "model.py:field", "parameters": {"cells": cells}}
        seconds, peak = measure(runs, field if cells > 1 else {"python": "model.py:number"}, given.cores)
        print(f"| {runs:,} | {cells:,} | {seconds:.1f} s | {1000 * seconds / runs:.1f} ms | {peak:.0f} MB |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("sections", nargs="*", default=["study", "runs"], help="study, runs or both")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--runs", type=int, nargs="*", default=[1000, 10_000])
    parser.add_argument("--cells", type=int, nargs="*", default=[100_000, 1_000_000])
    parser.add_argument("--cores", type=int, default=1)
    given = parser.parse_args()
    for section in given.sections:
        {"study": lambda: default_study(given.repeats), "runs": lambda: each_run(given)}[section]()


if __name__ == "__main__":
    main()
