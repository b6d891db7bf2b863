"""`gasp.fit` and `gasp.objective`."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gasp.core import threads
from gasp.core.arrays import Array
from gasp.core.linalg import Singular
from gasp.core.search import Search
from gasp.emulator import checks
from gasp.emulator.auto.pilot import fit_automatically
from gasp.emulator.auto.subsets import has_many_runs
from gasp.emulator.data.coding import Coding, Points
from gasp.emulator.data.geometry import probe_points
from gasp.emulator.data.labels import by_their_labels, check_same_rows, with_pandas_labels
from gasp.emulator.data.outputs import Outputs, as_labelled
from gasp.emulator.data.transform import NAMED
from gasp.emulator.emulator import Emulator
from gasp.emulator.estimation.published import fit_layout
from gasp.emulator.estimation.setup import prepare
from gasp.emulator.fitted_model import FittedModel, as_basis
from gasp.emulator.options import Options, parse_options
from gasp.emulator.tree.parts import Part
from gasp.emulator.tree.runaway import runs_away
from gasp.errors import GaspError, GaspWarning


def fit(x: Any, y: Any, preset: str = "auto", **options: Any) -> Emulator:
    """Fit an emulator to simulator runs.

    An emulator is a Gaussian process, or a combination of several, that predicts the simulator's output at
    new inputs and says how sure it is. About ten runs for each input are a good start.

    Parameters
    ----------
    x : array_like or DataFrame
        The inputs, with one row for each run. A DataFrame's columns name the inputs, and its text or
        categorical columns are unordered categories. An array's columns are named `x1`, `x2` and so on.
    y : array_like or DataFrame or DataArray
        The outputs: a vector, a table with one column for each output, or a field whose first dimension is
        the run. Leave failed runs out of both `x` and `y`.
    preset : {"auto", "robustgasp", "gasp", "mlegp"}
        `"auto"` chooses and averages models by cross-validation, and is usually the most accurate. The others
        follow the R packages of those names, and are quicker to fit.
    **options
        Any key of a study file's `emulator` section, which overrides the preset. The usual ones are:

        - `kernel`: the correlation function, such as `"matern_5_2"` or `"gaussian"`.
        - `trend`: `"constant"`, `"linear"`, a formula such as `"~ a + I(b^2)"`, or a matrix of your own with
          one row for each run.
        - `nugget`: `"estimate"` if the runs are noisy, or `"none"`.
        - `transform`: `"log"`, `"log1p"`, `"sqrt"` or `"logit"`. Results come back in the output's own units.
        - `log_inputs` and `periodic`: inputs on a log scale, and the periods of angles.
        - `outputs`: `"shared"`, `"separate"` or `"components"`, for many outputs.
        - `solver`: `"exact"` stops `"auto"` from approximating a fit to more than 2,000 distinct runs.

    Returns
    -------
    emulator : Emulator
        The fitted emulator. Anything to know about the fit is issued as a `GaspWarning` and kept in its
        `notes`.

    Raises
    ------
    GaspError
        If the runs or the options cannot be used. The message names the cause and the remedy.

    References
    ----------
    - Sacks, Welch, Mitchell and Wynn (1989). Design and analysis of computer experiments. *Statistical
      Science* 4, 409–423.
    - Gu, Wang and Berger (2018). Robust Gaussian stochastic process emulation. *Annals of Statistics* 46,
      3038–3066.
    - Gu and Berger (2016). Parallel partial Gaussian process emulation for computer models with massive
      output. *Annals of Applied Statistics* 10, 1317–1347.

    Examples
    --------
    >>> import gasp
    >>> x = gasp.maximin_lhs(20, {"load": [1, 2], "span": [3, 5]}, seed=1)
    >>> y = x["load"] * x["span"] ** 3  # your simulator
    >>> emulator = gasp.fit(x, y)
    >>> round(emulator.predict({"load": 1.5, "span": 4})["mean"].item(), 1)
    96.0
    """
    notes: list[str] = []
    coding, points, outputs, settings = _read(x, y, preset, options, notes)
    with threads.suited_to(len(points), outputs.size):
        if settings.is_automatic:
            tree, selection = fit_automatically(coding, points, outputs, settings, notes)
        else:
            tree, selection = fit_layout(coding, points, outputs, settings, notes), None
        _note_numerics(tree, points, outputs, settings.transform, notes)
    notes = list(dict.fromkeys(notes))
    for note in notes:
        warnings.warn(note, GaspWarning, stacklevel=2)
    return Emulator(FittedModel(coding, points, outputs, settings, tree, tuple(notes), selection))


def objective(x: Any, y: Any, preset: str = "robustgasp", **options: Any) -> xr.Dataset:
    """Evaluate the function that `gasp.fit` maximises, and its gradient, at given parameters.

    It serves to check a fit against another package, or to draw the likelihood's surface.

    Parameters
    ----------
    x : array_like or DataFrame
        The inputs, as in `gasp.fit`.
    y : array_like or DataFrame or DataArray
        The outputs, as in `gasp.fit`.
    preset : {"robustgasp", "gasp", "mlegp"}
        The package whose objective is wanted.
    **options
        Options of `gasp.fit`. They must leave nothing to estimate, so give `ranges` or `theta`, and give
        `nugget` and `smoothness` as numbers where they apply.

    Returns
    -------
    result : xarray.Dataset
        It has these variables:

        - `objective`, which is the sum of `log_likelihood` and `log_prior`.
        - `gradient` over `parameter`: by each log range, by any exponent of `power_exponential`, and by the
          log nugget if there is one.

    References
    ----------
    - Gu, Wang and Berger (2018). Robust Gaussian stochastic process emulation. *Annals of Statistics* 46,
      3038–3066.

    Examples
    --------
    >>> import gasp
    >>> x = gasp.maximin_lhs(20, 2, seed=1)
    >>> y = abs(x[:, 0] - 0.5) + x[:, 1] ** 2
    >>> best = gasp.fit(x, y, "robustgasp").parameters()[0]["range"].values
    >>> at_best, shorter = (gasp.objective(x, y, ranges=ranges) for ranges in (best, best / 2))
    >>> bool(at_best["objective"] > shorter["objective"])
    True
    >>> at_best["parameter"].values.tolist()
    ['log range of x1', 'log range of x2']
    """
    if options.get("ranges") is None and options.get("theta") is None:
        raise GaspError("Give the `ranges` or `theta` at which to evaluate the objective.")
    coding, points, outputs, settings = _read(x, y, preset, options, [])
    settings, values = settings.completed(), outputs.block(np.arange(len(outputs.active))).values
    if transform := NAMED.get(settings.transform or ""):
        values = transform.forward(values)
    setup = prepare(coding, points, values, settings, [])
    if setup.objective.free.any() or setup.chosen_orders:
        raise GaspError(
            "Give every range, and `nugget`, `smoothness` and `variance` as numbers where they apply."
        )
    kernel = setup.model.product_kernel
    names = ("all inputs",) if kernel.isotropic else setup.terms.names
    has_shape = settings.prior not in ("reference_xi", "reference_gamma")
    shaped = [has_shape and factor.family == "power_exponential" for factor in kernel.factors]
    free = kernel.per_parameter(True, shaped) > 0
    labels = [f"log range of {name}" for name in names]
    labels += [f"smoothness of {names[m]}" for m in np.flatnonzero(shaped)]
    labels += ["log nugget"] * (setup.model.nugget > 0)
    search, mask = (
        Search(setup.training.sites, setup.training.response(values)[0]),
        np.append(free, setup.model.nugget > 0),
    )
    try:
        total, likelihood = (
            search.evaluate(setup.model, setup.objective.priors, mask),
            search.likelihood(setup.model).value,
        )
    except Singular:
        raise GaspError(
            "The correlation matrix is singular at these ranges. Shorten them or add a `nugget`."
        ) from None
    total.gradient[: len(names)] *= -1  # the core works with inverse ranges
    parts = {"objective": total.value, "log_likelihood": likelihood, "log_prior": total.value - likelihood}
    return xr.Dataset({**parts, "gradient": ("parameter", total.gradient)}, {"parameter": labels})


def check_size(values: Array, options: Options) -> None:
    """Refuse an exact fit that the memory cannot hold."""
    if not has_many_runs(values, options):
        checks.check_memory(values, options)


def _read(
    x: Any, y: Any, preset: str, options: dict[str, Any], notes: list[str]
) -> tuple[Coding, Points, Outputs, Options]:
    coding, labelled = Coding.of(x), as_labelled(y)
    for name, rows in {"y": y, "trend": options.get("trend"), "noise": options.get("noise")}.items():
        notes += check_same_rows(x, rows, name)
    basis = None if isinstance(options.get("trend"), str | None) else with_pandas_labels(options.pop("trend"))
    coding = replace(coding, terms=tuple(map(str, getattr(basis, "columns", ()))))
    settings = parse_options({"preset": preset, **by_their_labels(options, labelled)})
    values = coding.encode(x)
    if len(labelled) != len(values):
        turned = (
            " Its first dimension must be the run; transpose it." if len(values) in labelled.shape else ""
        )
        raise GaspError(
            f"x has {len(values)} runs but y has {len(labelled)}.{turned or ' Give both the same runs.'}"
        )
    checks.check_inputs(coding, values, notes)
    check_size(values, settings)
    outputs = Outputs(labelled)
    checks.check_outputs(outputs, notes)
    return coding, Points(values, None if basis is None else as_basis(basis, len(values))), outputs, settings


def _note_numerics(
    tree: Part, points: Points, outputs: Outputs, transform: str | None, notes: list[str]
) -> None:
    leaves = list(tree.leaves())
    if jitter := max(leaf.model.jitter for leaf in leaves):
        notes.append(
            f"A jitter of {jitter:.0e} was added to the correlation matrix's diagonal to factorise it."
        )
    if not all(leaf.converged for leaf in leaves):
        notes.append(
            "The search stopped at `max_iterations` before it converged; raise that for a better fit."
        )
    y = outputs.block(outputs.spread(100))
    if transform not in (None, "none") and runs_away(tree, probe_points(points), y):
        notes.append(
            f"Back from the {transform} scale, some predictions or their intervals lie far outside anything "
            "that the runs gave. Leave out `transform`."
        )
    if all(leaf.model.nugget < 1e-9 for leaf in leaves):
        checks.check_near_duplicates(points.values, y.values, notes)
