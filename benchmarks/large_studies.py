"""Whole studies that strain memory and patience: a huge field, and a wide table of existing runs.

    python benchmarks/large_studies.py [field] [table] [--outputs 30] [--release PYTHON]

The field needs about 4 GB of disk. `--release` names a Python that has an earlier gasp, which is then timed
on the same table; the target is half the time of release 0.1.0. Last, the table gains one more output.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from cases import peak_megabytes, show

import gasp

SIMULATOR = """
import numpy as np
import xarray as xr

def simulate(east, north, width, height, rows):
    y, x = np.linspace(0, 1, rows), np.linspace(0, 1, 1000)
    depth = height * np.exp(-((x - east) ** 2 + (y[:, None] - north) ** 2) / width)
    return xr.Dataset({"depth": (("y", "x"), depth)}, {"y": y, "x": x})
"""
STUDY = """
inputs: {{east: [0.3, 0.7], north: [0.3, 0.7], width: [0.1, 0.3], height: [1, 2]}}
design: {{runs: 100, test_runs: 0}}
simulator: {{python: "model.py:simulate", parameters: {{rows: {rows}}}}}
emulator: {{preset: {preset}}}
"""


def measured(folder, *arguments, python=sys.executable, results="results"):
    """Run gasp; return each step's seconds and the peak memory of its largest process."""
    # An installed package has its bytecode, which a checkout gets on its first run.
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    start, steps = time.perf_counter(), defaultdict(lambda: {"s": 0.0, "peak MB": 0.0})
    command = psutil.Popen(
        [python, "-m", "gasp", *arguments, "--results", results],
        cwd=folder,
        env=environment,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    while command.poll() is None:
        time.sleep(0.25)
        with suppress(psutil.Error, OSError):
            for job in command.children(recursive=True):
                if (log := Path(f"/proc/{job.pid}/fd/1").readlink()).parent.name == "logs":
                    step = steps[log.stem.partition("-")[0]]
                    step["peak MB"] = max(step["peak MB"], peak_megabytes(job.pid))
    seconds = time.perf_counter() - start
    if command.returncode:
        raise SystemExit(f"gasp failed: {(folder / results / 'logs/snakemake.log').read_text()[-2000:]}")
    for path in (folder / results).glob(".gasp/progress/[!.]*"):
        news = json.loads(path.read_text())
        steps[news["step"]]["s"] = max(steps[news["step"]]["s"], news["seconds"])
    return {**steps, "whole study": {"s": seconds}}


def field():
    for preset, rows in (("robustgasp", 100), ("robustgasp", 1000), ("auto", 1000)):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (folder / "model.py").write_text(SIMULATOR)
            (folder / "study.yaml").write_text(STUDY.format(rows=rows, preset=preset))
            show(f"100 runs × {1000 * rows:,} cells, {preset}", measured(folder, "run", "study.yaml"))


def table_of_runs():
    """Every tenth output is constant. The last is the one that is added later."""
    rng = np.random.default_rng(0)
    x = gasp.maximin_lhs(500, 32, seed=1)
    runs = pd.DataFrame(x * np.geomspace(1e-12, 1e16, 32)).add_prefix("in")
    crashed = rng.random(500) < 0.05
    for column, scale in enumerate([*np.geomspace(1e-12, 1e16, 30), 1.0]):
        a, b, c = x[:, rng.permutation(32)[:3]].T
        values = np.exp(a) + np.sin(3 * b * c) + x @ rng.normal(0, 0.02, 32)
        values = np.ones(500) if column in (0, 10, 20) else values
        runs[f"out{column}"] = np.where(crashed, np.nan, scale * values)
    return runs.assign(status=np.where(crashed, "crashed", "ok"))


def table(count, release):
    runs = table_of_runs().drop(columns=[f"out{column}" for column in range(count, 30)])
    title, analyze = f"500 runs × 32 inputs × {count} outputs", ("analyze", "runs.csv", "--outputs", "out*")
    with tempfile.TemporaryDirectory() as name:
        folder, seconds = Path(name), {}
        runs.drop(columns="out30").to_csv(folder / "runs.csv", index=False)
        runs[["in0", "in1", "out1"]].head(30).to_csv(folder / "small.csv", index=False)
        for version, python in {"release": release, "today": sys.executable}.items():
            if not python:
                continue
            measured(
                folder, "analyze", "small.csv", "--outputs", "out1", python=python, results=f"warm-{version}"
            )
            show(f"{title}, {version}", steps := measured(folder, *analyze, python=python, results=version))
            outputs = json.loads((folder / version / "summary.json").read_text())["outputs"]
            errors = [output["validation"]["nrmse"] for output in outputs.values()]
            size, seconds[version] = (
                (folder / version / "report.html").stat().st_size,
                steps["whole study"]["s"],
            )
            print(
                f"{len(outputs)} emulators, median NRMSE {np.median(errors):.2g}, worst {max(errors):.2g}; "
                f"the report has {size / 1e6:.1f} MB"
            )
        if release:
            print(f"It takes {seconds['today'] / seconds['release']:.2f} of the release's time.")
        runs.to_csv(folder / "runs.csv", index=False)
        show(f"{title}, and then one more", measured(folder, *analyze, results="today"))


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("sections", nargs="*", default=["field", "table"], help="field, table or both")
    parser.add_argument("--outputs", type=int, default=30, choices=range(2, 31), metavar="N")
    parser.add_argument("--release", type=os.path.abspath, metavar="PYTHON")
    given = parser.parse_args()
    for section in given.sections:
        {"field": field, "table": lambda: table(given.outputs, given.release)}[section]()


if __name__ == "__main__":
    main()
