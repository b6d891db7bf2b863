"""Roughly what an output takes to fit and analyse. It decides where work is done, never what comes of it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from gasp.emulator.auto.tuning import EXACT_FIT_SITES, EXACT_SITES
from gasp.emulator.options import Options
from gasp.io.ensemble import open_ensemble
from gasp.study.config.schema import Study
from gasp.study.layout import Results
from gasp.study.planning.jobs import MAX_JOBS

# The libraries, the joint draws behind the indices' intervals, and a field's blocks of cells.
PROCESS_BYTES = 600 * 2**20
# Each is runs × runs, and `auto` has so many alive at once.
_MATRICES = 12
_THREADED_FROM_RUNS, _THREADED_FROM_VALUES = 1000, 10**6
# Less work than this, on one core, does not repay a cluster job's wait in the queue.
LEAST_JOB_SECONDS = 240


@dataclass(frozen=True)
class Demand:
    seconds: float = 1.0
    memory: int = PROCESS_BYTES
    gains_from_threads: bool = False


def demands(study: Study, results: Results, names: Iterable[str]) -> dict[str, Demand]:
    with open_ensemble(results.ensemble) as ensemble:
        runs, inputs = int((~ensemble.is_test).sum()), ensemble.inputs.shape[1]
        return {
            name: _demand(runs, inputs, ensemble.output(name).size, study.emulator_for(name))
            for name in names
        }


def _demand(runs: int, inputs: int, values: int, options: Options) -> Demand:
    """The seconds follow benchmarks/speed.py and large_studies.py, within a factor of a few."""
    is_bounded = options.is_automatic and options.solver != "exact"
    fitted, held = (min(runs, limit) if is_bounded else runs for limit in (EXACT_FIT_SITES, EXACT_SITES))
    fitting = fitted * inputs / 2000 + (fitted / 1000) ** 3
    return Demand(
        1 + fitting * (5 if options.is_automatic else 1) + runs / 1000 + values / 1e6,
        PROCESS_BYTES + 8 * _MATRICES * held**2,
        runs >= _THREADED_FROM_RUNS or values >= _THREADED_FROM_VALUES,
    )


def as_jobs(outputs: Mapping[str, Demand]) -> list[list[str]]:
    """Cluster jobs of about equal length. None, unless there is work enough for two."""
    count = min(int(sum(one.seconds for one in outputs.values()) / LEAST_JOB_SECONDS), len(outputs), MAX_JOBS)
    if count < 2:
        return []
    jobs: list[list[str]] = [[] for _ in range(count)]
    loads = [0.0] * count
    for name in sorted(outputs, key=lambda name: -outputs[name].seconds):
        lightest = loads.index(min(loads))
        jobs[lightest].append(name)
        loads[lightest] += outputs[name].seconds
    return jobs
