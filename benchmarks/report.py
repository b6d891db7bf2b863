"""The time and size of the report for many inputs and outputs.

    python benchmarks/report.py FOLDER [--inputs 30] [--outputs 30] [--runs 300]

Only the figures and the page are timed. Two outputs are analysed, and their results copied for the rest.
"""

import argparse
import json
import shutil
import time
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd

from gasp.io.ensemble import write_ensemble
from gasp.study.config.schema import Study, restore_study
from gasp.study.layout import Results
from gasp.study.planning.plan import Plan
from gasp.study.steps import figures, report

_ANALYSED = 2


def prepare(results: Results, inputs: int, outputs: int, runs: int) -> Study:
    rng, test = np.random.default_rng(1), runs // 5
    specs = {f"parameter_{m}": {"range": [0, 1]} for m in range(inputs)}
    x = pd.DataFrame(rng.random((runs + test, inputs)), columns=list(specs))
    slopes = [rng.permutation(0.7 ** np.arange(inputs)) for _ in range(_ANALYSED)]
    ys = [np.exp(x.to_numpy() @ slope) for slope in slopes]
    settings = {
        "inputs": specs,
        "data": {"table": "runs.csv", "outputs": "*"},
        "emulator": {"preset": "robustgasp"},
    }
    study, is_test = restore_study(settings, results.root), np.arange(len(x)) >= runs

    def store(count: int) -> None:
        with write_ensemble(
            results.ensemble, x, specs=specs, seed=1, settings={}, designed=False, is_test=is_test
        ) as writer:
            for k in range(count):
                writer.put_block(f"output_{k}", 0, pd.Series(ys[k % _ANALYSED]).to_xarray())

    store(_ANALYSED)
    for step in ("fit", "validate", "indices", "screen", "effects", "distribution", "summarise"):
        import_module(f"gasp.study.steps.{step}").run(Plan(study, results))
    store(outputs)
    content = json.loads(results.summary.read_text(encoding="utf-8"))
    for k in range(_ANALYSED, outputs):
        source, name = f"output_{k % _ANALYSED}", f"output_{k}"
        content["outputs"][name] = json.loads(json.dumps(content["outputs"][source]).replace(source, name))
        for path in results.root.glob(f"*/{source}.*nc"):
            shutil.copy(path, path.with_name(path.name.replace(source, name)))
    results.summary.write_text(json.dumps(content), encoding="utf-8")
    return study


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    for name, default in (("inputs", 30), ("outputs", 30), ("runs", 300)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    results = Results(options.folder)
    study = prepare(results, options.inputs, options.outputs, options.runs)
    for step in (figures, report):
        start = time.perf_counter()
        step.run(Plan(study, results))
        print(f"{step.__name__}: {time.perf_counter() - start:.1f} s")
    print(f"report.html: {results.report.stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    main()
