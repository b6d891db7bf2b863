"""Turn runs that exist already into design.csv and ensemble.nc."""

from gasp.ingest.opening import ExistingRuns
from gasp.ingest.runs import import_runs
from gasp.study.planning.plan import Plan


def run(plan: Plan) -> None:
    study, results = plan.study, plan.results
    assert study.data is not None
    import_runs(
        ExistingRuns(
            study.data,
            study.folder,
            study.inputs,
            study.outputs,
            study.analysis.cell_weights,
            study.dependence.listed_inputs(),
        ),
        results.ensemble,
        results.design,
        seed=study.seed,
        settings=study.settings(),
    )
