"""Set each emulator up on the design with made-up outputs, so that the fit's own refusals come first."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from gasp.design.inputs import absent_categories
from gasp.emulator.options import Options
from gasp.errors import GaspError, GaspWarning
from gasp.study.execution.options import Execution
from gasp.study.planning.campaign import Campaign
from gasp.study.planning.designs import Point
from gasp.study.planning.plan import Plan


def feasible_campaign(plan: Plan, execution: Execution) -> Campaign:
    """The study's runs, unless they would be made for emulators that cannot be fitted.

    Nothing is saved before that is known: a design that was refused must not be grown or cut down later.
    """
    plan.wants_emulators = execution.wants_emulators
    is_gathered = plan.is_current("gather")
    if plan.wants_emulators and execution.fits_here and not is_gathered:
        _check_size(plan)
    campaign = Campaign(plan)
    if plan.wants_emulators and not is_gathered and (campaign.pending or campaign.runs_to_choose):
        rehearse_fit(plan, campaign.points.training, on_this_machine=execution.fits_here)
    return campaign


def rehearse_fit(plan: Plan, points: list[Point], *, on_this_machine: bool) -> None:
    """`points` are the design's training points. Memory counts only if the fit is to be on this machine."""
    import numpy as np
    import pandas as pd

    from gasp.emulator.checks import check_inputs
    from gasp.emulator.data.coding import Coding, Points
    from gasp.emulator.estimation.setup import prepare
    from gasp.emulator.fitting import check_size

    study, x = plan.study, pd.DataFrame(points)
    for note in absent_categories(study.inputs, x):
        warnings.warn(note, GaspWarning, stacklevel=1)
    x = x.loc[x.index.repeat(study.design.replicates), x.nunique() > 1].reset_index(drop=True)
    if x.columns.empty:
        raise GaspError("No run was started, because no input varies in the design's training runs.")
    x = x.astype({name: "category" for name in x if "categories" in study.inputs[str(name)].spec()})
    values = (coding := Coding.of(x)).encode(x)
    noisy = np.random.default_rng(0).random((len(x), 1))
    for name, options in _emulators(plan):
        with _refusing(name):
            if on_this_machine:
                check_inputs(coding, values, [])
                check_size(values, options)
            settled = options.completed()
            # Whether repeated runs differ is unknown, so take them to do as the settings expect.
            y = noisy[np.unique(values, axis=0, return_inverse=True)[1].ravel()]
            y = y if settled.replicates == "all" else noisy
            # The bound is slow to find, and refuses nothing. A table of noise is taken a column at a time.
            changes: dict = {"condition_bound": False}
            if isinstance(settled.noise, list) and any(isinstance(row, list) for row in settled.noise):
                changes["noise"] = 1.0
            prepare(coding, Points(values), y, settled.model_copy(update=changes), [])


def _check_size(plan: Plan) -> None:
    """Refuse a design that is too large for this machine's memory, without the wait for making it."""
    import numpy as np

    from gasp.emulator.fitting import check_size

    study = plan.study
    specs = [spec for spec in study.inputs.values() if spec.kind != "fixed"]
    if study.design.file or not specs:
        return
    draws = np.random.default_rng(0).random((len(specs), study.design_size))
    # Only which runs are distinct matters, and inputs with few levels make fewer of them.
    levels = [
        np.unique(spec.quantile(row), return_inverse=True)[1] for spec, row in zip(specs, draws, strict=True)
    ]
    varied = [column for column in levels if column.any()]
    for name, options in _emulators(plan) if varied else ():
        with _refusing(name):
            check_size(np.column_stack(varied).astype(float), options)


def _emulators(plan: Plan) -> Iterator[tuple[str, Options]]:
    """Each different set of options, with the output that has it if it is an output's own.

    A study that has come to its report without some output may go on without it.
    """
    from gasp.study.fitted import skipped_outputs

    study, skipped = plan.study, skipped_outputs(plan.results)
    wanted = [name for name in study.outputs if name not in skipped] or list(study.outputs)
    own = [name for name in wanted if study.outputs[name].emulator]
    if len(own) < len(wanted) or not wanted:
        yield "", study.emulator
    yield from ((name, study.emulator_for(name)) for name in own)


@contextmanager
def _refusing(output: str) -> Iterator[None]:
    try:
        yield
    except GaspError as error:
        raise GaspError(
            f"No run was started, because the emulator{f' of {output}' if output else ''} could not be "
            f"fitted to this design: {error} To make the runs regardless, add `-- gather` to `gasp run`."
        ) from None
