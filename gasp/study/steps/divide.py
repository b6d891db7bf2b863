"""On a cluster, share the outputs that have yet to be fitted out among jobs, if that repays the queue."""

from gasp.simulation.records import write_record
from gasp.study.per_output.demand import as_jobs, demands
from gasp.study.planning.plan import Plan
from gasp.study.steps import fit


def run(plan: Plan) -> None:
    study, results = plan.study, plan.results
    outputs = demands(study, results, fit.output_names(results))
    # Telling which are fitted already means reading them all, which a small study is spared.
    left = fit.unfitted(study, results, list(outputs)) if as_jobs(outputs) else []
    write_record(plan.division, {"jobs": as_jobs({name: outputs[name] for name in left})})
