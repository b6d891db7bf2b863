"""Whole studies that strain memory and patience: a huge field, and a wide table of existing runs.

Usage: large_studies.py [field] [table]. The field needs about 4 GB of disk.
"""

import json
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


def measured(folder, *arguments):
    """Run gasp; return each step's seconds and the peak memory of its largest process."""
    command = psutil.Popen(
        [sys.executable, "-m", "gasp", *arguments, "--results", "results"],
        cwd=folder,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    start, steps = time.perf_counter(), defaultdict(lambda: {"s": 0.0, "peak MB": 0.0})
    while command.poll() is None:
        time.sleep(0.25)
        with suppress(psutil.Error, OSError):
            for job in command.children(recursive=True):
                logs = [Path(file.path).stem for file in job.open_files() if "/logs/" in file.path]
                if logs and "snakemake" not in " ".join(job.cmdline()):
                    step = steps[logs[0].rstrip("0123456789._-") or "simulate"]
                    step["peak MB"] = max(step["peak MB"], peak_megabytes(job.pid))
                    step["s"] = max(step["s"], time.time() - job.create_time())
    if command.returncode:
        raise SystemExit(f"gasp failed: {(folder / 'results/logs/snakemake.log').read_text()[-2000:]}")
    return {**steps, "whole study": {"s": time.perf_counter() - start}}


def field():
    for preset, rows in (("robustgasp", 100), ("robustgasp", 1000), ("auto", 1000)):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (folder / "model.py").write_text(SIMULATOR)
            (folder / "study.yaml").write_text(STUDY.format(rows=rows, preset=preset))
            show(f"100 runs × {1000 * rows:,} cells, {preset}", measured(folder, "run", "study.yaml"))


def table():
    rng = np.random.default_rng(0)
    x = gasp.maximin_lhs(500, 32, seed=1)
    runs = pd.DataFrame(x * np.geomspace(1e-12, 1e16, 32)).add_prefix("in")
    crashed = rng.random(500) < 0.05
    for column, scale in enumerate(np.geomspace(1e-12, 1e16, 30)):
        a, b, c = x[:, rng.permutation(32)[:3]].T
        values = np.exp(a) + np.sin(3 * b * c) + x @ rng.normal(0, 0.02, 32) if column % 10 else np.ones(500)
        runs[f"out{column}"] = np.where(crashed, np.nan, scale * values)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        runs.assign(status=np.where(crashed, "crashed", "ok")).to_csv(folder / "runs.csv", index=False)
        show(
            "500 runs × 32 inputs × 30 outputs", measured(folder, "analyze", "runs.csv", "--outputs", "out*")
        )
        outputs = json.loads((folder / "results/summary.json").read_text())["outputs"]
        worst = max(output["validation"]["nrmse"] for output in outputs.values())
        size = (folder / "results/report.html").stat().st_size / 1e6
        print(f"{len(outputs)} emulators, worst NRMSE {worst:.2g}; the report has {size:.1f} MB")


if __name__ == "__main__":
    for section in sys.argv[1:] or ("field", "table"):
        {"field": field, "table": table}[section]()
