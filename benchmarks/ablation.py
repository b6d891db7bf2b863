"""What each candidate and each constant of `auto` is worth. It takes about 12 minutes of one core.

Usage: ablation.py RESULTS.csv [--seed N] [--only WORD ...]. Each case's rows join the file as they come, and
a second run does only what the file lacks. docs/development/ablation.md describes the method.
"""

import argparse
import hashlib
import time
import zlib
from contextlib import ExitStack
from dataclasses import fields, is_dataclass, replace
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from ablation_cases import SUITES
from ablation_changes import CHANGES, Change, changes_for
from scipy.stats import gmean

import gasp
from gasp.core.kernels import polynomial, regimes
from gasp.core.search import Search
from gasp.emulator.auto import cross_validation, selection, tuning
from gasp.emulator.auto.candidates import product_models
from gasp.emulator.data.outputs import Block
from gasp.emulator.emulator import fitted_model

AS_IT_IS = "as it is"
EXACT = 1e-3  # below this share of the output's sd, all errors and scores are alike to a user
COLUMNS = ["case", "seed", "change", "error", "score", "coverage", "seconds"]


def digest(value, into=None):
    """Of the values in any nest of records, arrays and sequences."""
    into = into or hashlib.blake2b()
    if isinstance(value, np.ndarray):
        into.update(value.tobytes())
    elif isinstance(value, Block):
        digest([value.values, value.columns], into)
    elif isinstance(value, list | tuple):
        for item in value:
            digest(item, into)
    elif is_dataclass(value):
        digest([type(value).__name__, *(getattr(value, one.name) for one in fields(value))], into)
    else:
        into.update(repr(value).encode())
    into.update(b";")
    return into


class Memory:
    """Does each costly step once for the same arguments, and charges every use the CPU time that it took.

    No step that is remembered may read tuning.py, except through its arguments.
    """

    def __init__(self):
        self.charged, self._saved, self._known = 0.0, 0.0, {}

    def recall(self, key, work):
        key, before = digest(key).digest(), self.charged
        if key in self._known:
            self._saved += self._known[key][1]
        else:  # a step's time includes that of the remembered steps within it
            start = time.process_time() + self._saved
            self._known[key] = work(), time.process_time() + self._saved - start
        result, seconds = self._known[key]
        self.charged = before + seconds
        return result

    def patches(self):
        def remembered(owner, name, of_self=lambda first: first, finish=lambda result, *_: result):
            real = getattr(owner, name)

            def step(first, *rest):
                return finish(self.recall([name, of_self(first), rest], lambda: real(first, *rest)), *rest)

            return patch.object(owner, name, step)

        def same_part(result, part):
            return replace(result, part=part)

        def among_known(result, start, objective, known=()):
            return next((one for one in known if digest(one).digest() == digest(result).digest()), result)

        return [
            remembered(Search, "optimise", lambda search: (search.sites, search.response), among_known),
            remembered(cross_validation.CrossValidation, "__call__", lambda check: check.y, same_part),
            remembered(cross_validation.CrossValidation, "best_case", lambda check: check.y),
            remembered(polynomial, "_select"),
            remembered(regimes, "fewest_terms"),
            *(remembered(module, "runs_away") for module in (product_models, selection)),
        ]


def changed(change):
    patches = [patch.object(tuning, name, value) for name, value in change.constants.items()]
    if change.wrapped:
        owner, name, wrapper = change.wrapped
        real = getattr(owner, name)
        patches.append(patch.object(owner, name, lambda *given: wrapper(real, *given)))
    return patches


def scores(emulator, new, truth):
    """NRMSE, the interval score of Gneiting and Raftery (2007) in sds, and coverage."""
    at = emulator.predict(new)
    mean, lower, upper = (at[name].values for name in ("mean", "lower", "upper"))
    miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    # A table's columns are in different units; a field's cells are in the same.
    sd = truth.std(axis=0) if truth[0].size <= 12 else np.sqrt(truth.var(axis=0).mean())
    error, score = np.sqrt(np.mean(((mean - truth) / sd) ** 2)), np.mean((upper - lower + 40 * miss) / sd)
    return error, score, np.mean(miss == 0)


def measured(case, seed, changes):
    """For `auto` as it is and then for each change: its name, its scores and its CPU time."""
    (x, y, new, truth), memory, overhead = case.data(seed), Memory(), None
    for name, change in {AS_IT_IS: Change(), **changes}.items():
        with ExitStack() as stack:
            for one in (*memory.patches(), *changed(change)):
                stack.enter_context(one)
            memory.charged, start = 0.0, time.process_time()
            emulator = gasp.fit(x, y)
        if overhead is None:  # what is not remembered is timed once, so that equal work costs the same
            overhead = max(time.process_time() - start - memory.charged, 0.0)
        seconds = memory.charged + overhead
        yield (
            name,
            *memory.recall(fitted_model(emulator).tree, partial(scores, emulator, new, truth)),
            seconds,
        )


def run(path, seed, words):
    if not path.exists():
        path.write_text(",".join(COLUMNS) + "\n")
    done = set(pd.read_csv(path)[COLUMNS[:3]].itertuples(index=False, name=None))
    list(measured(SUITES["one output"]["noisy cliff"], seed, {}))  # compiling is not timed
    for suite, cases in SUITES.items():
        for name, case in cases.items():
            wanted = {
                label: change
                for label, change in changes_for(suite).items()
                if any(word in label for word in words) and (name, seed, label) not in done
            }
            if wanted:
                rows = [(name, seed, *row) for row in measured(case, zlib.crc32(name.encode(), seed), wanted)]
                pd.DataFrame(rows).to_csv(path, mode="a", header=False, index=False)


def table(path):
    """In Markdown. Each figure is the changed `auto`'s over that of `auto` as it is."""
    rows = pd.read_csv(path)
    figures = rows[["error", "score", "seconds"]].clip(EXACT)
    # Each batch of rows follows its own fit of `auto` as it is.
    ratios = figures / figures.where(rows["change"] == AS_IT_IS).ffill()
    lines = [
        "| Change | Fits moved | Error | Worst | Interval score | Worst | CPU | Worst |",
        "|---" * 8 + "|",
    ]
    for name in CHANGES:
        if len(own := ratios[rows["change"] == name]):
            moved = (np.abs(np.log(own[["error", "score"]])) > 0.01).any(axis=1).sum()
            cells = [f"{gmean(own[column]):.3f} | {own[column].max():.2f}" for column in own]
            lines.append(f"| {name} | {moved} of {len(own)} | {' | '.join(cells)} |")
    return "\n".join(lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("--seed", type=int, default=0, help="of the designs and the noise")
    parser.add_argument("--only", nargs="*", default=[""], help="the changes whose names hold one of these")
    given = parser.parse_args()
    changed_constants = {name for change in CHANGES.values() for name in change.constants}
    if missing := {name for name in vars(tuning) if name.isupper()} - changed_constants:
        raise SystemExit(f"Add a change of {', '.join(sorted(missing))} to ablation_changes.py.")
    run(given.results, given.seed, given.only)
    print(table(given.results))
