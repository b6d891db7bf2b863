"""What gasp adds to each run, from the study file to ensemble.nc, and what gathering large fields takes.

    python benchmarks/overhead.py [--runs 1000 10000] [--cells 100000 1000000] [--cores 1]

The simulator does nothing, so the whole wall time of `gasp run` is overhead: the design, Snakemake, the run
store and gathering. The target is under 10 ms a run at 10,000 runs, growing linearly from 1,000.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
import xarray as xr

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--runs", type=int, nargs="*", default=[1000, 10_000])
    parser.add_argument("--cells", type=int, nargs="*", default=[100_000, 1_000_000])
    parser.add_argument("--cores", type=int, default=1)
    given = parser.parse_args()

    measure(5, {"python": "model.py:number"}, given.cores)  # compiles the design's kernels
    print("| Runs | Cells | Wall time | For each run | Largest process |\n|---|---|---|---|---|")
    cases = [(runs, 1) for runs in given.runs] + [(FIELD_RUNS, cells) for cells in given.cells]
    for runs, cells in cases:
        field = {"python": "model.py:field", "parameters": {"cells": cells}}
        seconds, peak = measure(runs, field if cells > 1 else {"python": "model.py:number"}, given.cores)
        print(f"| {runs:,} | {cells:,} | {seconds:.1f} s | {1000 * seconds / runs:.1f} ms | {peak:.0f} MB |")


if __name__ == "__main__":
    main()
