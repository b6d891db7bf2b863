"""Processes that predict from each point's nearest runs."""

from dataclasses import replace

from gasp.core.arrays import Array
from gasp.core.priors import Reference
from gasp.core.search import Search
from gasp.emulator.auto import tuning
from gasp.emulator.estimation.noise import with_free_nugget
from gasp.emulator.options import Options
from gasp.emulator.tree.process import Process


def by_neighbours(process: Process, y: Array, options: Options, afresh: bool = False) -> Process:
    """With parameters that suit such predictions. The search starts from its own, unless made `afresh`."""
    model, objective, sites = process.model, process.objective, process.training.sites
    if options.nugget is options.noise is None and not (objective.free[-1] or process.noise_is_error):
        # Faint noise shows only between near neighbours.
        model = replace(model, nugget=max(model.nugget, model.jitter, 1e-10), jitter=0.0)
        objective = with_free_nugget(objective, options.min_nugget)
    process = replace(process, model=model, objective=objective, neighbours=tuning.NEIGHBOURS)
    if not objective.free.any():
        return process
    objective = replace(
        objective,
        priors=tuple(prior for prior in objective.priors if not isinstance(prior, Reference)),
        tolerance=tuning.REFINING_TOLERANCE,
        negligible_error=0.0,
    )
    response = process.training.response(process.own(y))[0]
    if afresh:
        model = objective.start(model, model.kernel.restarted(sites.x, response.means), model.vector[-1])
    estimate = Search(sites, response, process.neighbours).optimise(model, objective)
    return replace(process, model=estimate.model, objective_value=estimate.value)
