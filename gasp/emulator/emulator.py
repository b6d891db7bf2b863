"""The fitted emulator."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gasp.core.arrays import Array, slices
from gasp.emulator import parameters, summary
from gasp.emulator.data.cells import ChosenCells
from gasp.emulator.data.coding import Points
from gasp.emulator.data.outputs import BLOCK_VALUES, Block
from gasp.emulator.fitted_model import FittedModel, as_basis
from gasp.emulator.tree.distribution import Moments
from gasp.errors import GaspError

MAX_JOINT_POINTS = 10_000
# A mean without rounding noise takes two or three times as long, and it is optimisers that need one.
MAX_PRECISE_POINTS = 2048
_POINTS_AT_ONCE = 2**14


@dataclass(frozen=True, eq=False, repr=False)
class Emulator:
    """A fast statistical stand-in for a simulator, made by `gasp.fit` or `gasp.load`.

    It never changes once it is made. Printing it shows its `summary`. Pass it to `gasp.validate` to learn how
    far it can be trusted, and to `gasp.sobol` or `gasp.effects` to learn which inputs matter.

    Examples
    --------
    >>> import gasp
    >>> inputs = {"a": [0, 1], "b": [0, 1]}
    >>> x = gasp.maximin_lhs(20, inputs, seed=1)
    >>> emulator = gasp.fit(x, x["a"] ** 2 + x["b"], "robustgasp")
    >>> emulator.x.shape, emulator.y.shape
    ((20, 2), (20,))
    """

    _model: FittedModel

    @property
    def notes(self) -> tuple[str, ...]:
        """What to know about the fit, in plain sentences: jitter added, runs merged, cells left undefined."""
        return self._model.notes

    @property
    def x(self) -> pd.DataFrame:
        """The training inputs, with one row for each run."""
        return self._model.coding.decode(self._model.points.values)

    @property
    def y(self) -> xr.DataArray:
        """The training outputs, whose first dimension is `run`."""
        return self._model.outputs.array

    def predict(
        self,
        x: Any,
        level: float = 0.95,
        *,
        noise: bool = True,
        cells: Mapping[str, Any] | None = None,
        basis: Any = None,
    ) -> xr.Dataset:
        """Predict the simulator's output at each row of `x`, with an interval.

        Parameters
        ----------
        x : array_like or DataFrame or dict
            One row for each point. A table or a dict is matched to the inputs by name, and an array by
            position. A flat list is one point, unless there is only one input.
        level : float
            The probability that each interval should hold, between 0 and 1.
        noise : bool
            Whether the spread is that of a new run, which includes any noise. With `False` it is that of the
            simulator's mean.
        cells : dict, optional
            Part of a field, picked by its coordinates as in xarray's `sel`, such as `{"time": [0, 10]}`.
        basis : array_like, optional
            The trend matrix at `x`, if the fit was given a matrix as its `trend`.

        Returns
        -------
        result : xarray.Dataset
            It has `mean`, `sd` and the interval from `lower` to `upper`, over `run` and the output's own
            dimensions, in the output's units. The coordinate `extrapolated` marks the rows that lie outside
            the range of the training runs, where neither the mean nor its interval can be trusted.

        Notes
        -----
        If the output was transformed, `mean` is the prediction transformed back and averaged over any noise.
        Without noise that is the predictive median.

        For up to 2,048 rows in a call, the mean is summed with about 30 digits, so that finite differences
        and SciPy's optimisers work on it. A larger call is quicker for each row, and the mean of a very
        smooth fit can then have rounding noise from about its fifth digit.

        References
        ----------
        - Gu, Palomo and Berger (2019). RobustGaSP: robust Gaussian stochastic process emulation in R. *The R
          Journal* 11, 112–136.

        Examples
        --------
        >>> import gasp
        >>> inputs = {"a": [0, 1], "b": [0, 1]}
        >>> x = gasp.maximin_lhs(20, inputs, seed=1)
        >>> emulator = gasp.fit(x, x["a"] ** 2 + x["b"], "robustgasp")
        >>> result = emulator.predict({"a": [0.5, 1.2], "b": [0.5, 0.5]})
        >>> result["mean"].values.round(2)
        array([0.75, 1.94])
        >>> result["extrapolated"].values
        array([False,  True])
        """
        points, levels = self._model.locate(x, basis), check_levels(level)
        chosen, precise = self._model.chosen_cells(cells), len(points) <= MAX_PRECISE_POINTS

        def pieces(block: Block) -> Iterator[tuple[slice, Moments]]:
            for rows in slices(len(points), min(_POINTS_AT_ONCE, BLOCK_VALUES // len(block.columns))):
                yield rows, self._model.distribution(points[rows], block, precise).moments(levels, noise)

        statistics = self._assemble(len(points), chosen, pieces)
        return chosen.dataset(statistics, level, np.any(self._model.outside(points), axis=1))

    def gradient(self, x: Any, *, cells: Mapping[str, Any] | None = None) -> xr.DataArray:
        """Differentiate the predicted mean by each input, at each row of `x`.

        The derivatives are analytic, and are those of the `mean` that `predict` gives.

        Parameters
        ----------
        x : array_like or DataFrame or dict
            One row for each point. A table or a dict is matched to the inputs by name, and an array by
            position. A flat list is one point, unless there is only one input.
        cells : dict, optional
            Part of a field, picked by its coordinates as in xarray's `sel`, such as `{"time": [0, 10]}`.

        Returns
        -------
        gradient : xarray.DataArray
            Its dimensions are `run`, the output's own, and `input`. It is in the output's unit for each unit
            of the input, whatever scales or transforms the fit used. The coordinate `extrapolated` is as in
            `predict`.

        Raises
        ------
        GaspError
            If the trend is a matrix of your own, and `with_basis` has not given its function.

        Notes
        -----
        - A category has no slope, so its entries are NaN.
        - A constant cell of a field has the gradient zero, and an undefined cell has NaN.
        - Where the prediction rests on a limit of the output, such as a depth of zero, the gradient is zero.
        - A rough kernel such as `exponential` has a kink wherever an input equals its value in a run. Exactly
          there, the gradient is the average of the slopes on both sides.
        - A function given to `with_basis` is differentiated by central differences.
        - An emulator of many thousands of runs may predict from each point's nearest runs. Its mean then
          takes a small step wherever those change, and the gradient is its slope between the steps.

        Examples
        --------
        >>> import gasp
        >>> inputs = {"a": [0, 1], "b": [0, 1]}
        >>> x = gasp.maximin_lhs(20, inputs, seed=1)
        >>> emulator = gasp.fit(x, (x["a"] - 0.3) ** 2 + (x["b"] - 0.6) ** 2, "robustgasp")
        >>> emulator.gradient({"a": 0.8, "b": 0.2}).values.round(2)
        array([[ 1. , -0.8]])

        An optimiser can use it to find the lowest prediction. SciPy's tolerances are absolute, so first
        scale inputs and outputs that are far from 1 in size, or the search may stop where it starts.

        >>> from scipy.optimize import minimize
        >>> lowest = minimize(
        ...     lambda point: emulator.predict(point)["mean"].item(),
        ...     [0.8, 0.2],
        ...     jac=lambda point: emulator.gradient(point).values[0],
        ...     bounds=[(0, 1), (0, 1)],
        ... )
        >>> lowest.x.round(2)
        array([0.3, 0.6])
        """
        model = self._model
        values, chosen, names = model.coding.encode(x), model.chosen_cells(cells), model.coding.names
        labels = chosen.positions
        slopes = np.zeros((len(values), labels.size, len(names)))
        slopes[:, np.isnan(chosen.constants)] = np.nan
        with model.threads():
            for block, source, target in chosen.blocks():
                at_once = min(_POINTS_AT_ONCE, BLOCK_VALUES // (len(block.columns) * len(names)))
                for rows in slices(len(values), at_once):
                    slopes[rows, target] = model.gradient(values[rows], block)[..., source].swapaxes(1, 2)
        slopes[..., [name in model.coding.categories for name in names]] = np.nan
        extrapolated = model.outside(Points(values)).any(axis=1)
        return xr.DataArray(
            slopes.reshape(len(values), *labels.shape, len(names)),
            {**labels.coords, "input": list(names), "extrapolated": ("run", extrapolated)},
            ("run", *labels.dims, "input"),
            "gradient",
            {"output": model.outputs.name},
        )

    def cross_validate(self, level: float = 0.95, *, refit: bool = True) -> xr.Dataset:
        """Predict each training run from the others.

        `gasp.validate` turns these predictions into scores.

        Parameters
        ----------
        level : float
            The probability that each interval should hold, between 0 and 1.
        refit : bool
            With `True`, a run's repeats and near twins are left out with it, and the parameters are estimated
            without its fold of the runs, so that tuning cannot flatter the result. With `False` it is the
            closed form at the fitted parameters, which leaves out only the runs at the same inputs.

        Returns
        -------
        result : xarray.Dataset
            It has `mean`, `sd`, `lower` and `upper` as in `predict`, and the runs themselves as `observed`.

        References
        ----------
        - Dubrule (1983). Cross validation of kriging in a unique neighborhood. *Mathematical Geology* 15,
          687–699.

        Examples
        --------
        >>> import gasp
        >>> inputs = {"a": [0, 1], "b": [0, 1]}
        >>> x = gasp.maximin_lhs(20, inputs, seed=1)
        >>> emulator = gasp.fit(x, x["a"] ** 2 + x["b"], "robustgasp")
        >>> result = emulator.cross_validate()
        >>> bool(abs(result["mean"] - result["observed"]).max() < 0.01)
        True
        """
        levels = check_levels(level)

        def pieces(block: Block) -> Iterator[tuple[slice, Moments]]:
            every, groups = np.arange(len(block.values)), None if refit else self._model.sites
            yield slice(None), self._model.left_out(block, levels, every, groups)

        chosen = self._model.chosen_cells(None)
        result = chosen.dataset(self._assemble(len(self._model.points), chosen, pieces), level)
        return result.assign(observed=self.y.astype(float))

    def sample(
        self,
        x: Any,
        draws: int = 1,
        *,
        seed: int = 0,
        noise: bool = False,
        cells: Mapping[str, Any] | None = None,
        basis: Any = None,
    ) -> xr.DataArray:
        """Draw functions that the simulator could be, jointly at all rows of `x`.

        Use the draws to carry the emulator's uncertainty into any quantity that depends on several points.
        They follow the distribution that `predict` describes, and are joint over a field's cells too.

        Parameters
        ----------
        x : array_like or DataFrame or dict
            The points, as in `predict`; at most 10,000.
        draws : int
            How many draws to make.
        seed : int
            The seed of the random numbers. The same seed gives the same result.
        noise : bool
            Whether to draw new runs, which include any noise, in place of the simulator's mean.
        cells : dict, optional
            Part of a field, picked by its coordinates as in xarray's `sel`, such as `{"time": [0, 10]}`.
        basis : array_like, optional
            The trend matrix at `x`, if the fit was given a matrix as its `trend`.

        Returns
        -------
        draws : xarray.DataArray
            Its dimensions are `draw`, `run` and the output's own.

        Examples
        --------
        >>> import gasp
        >>> inputs = {"a": [0, 1], "b": [0, 1]}
        >>> x = gasp.maximin_lhs(20, inputs, seed=1)
        >>> emulator = gasp.fit(x, x["a"] ** 2 + x["b"], "robustgasp")
        >>> draws = emulator.sample({"a": [0.2, 0.8], "b": [0.5, 0.5]}, draws=500)
        >>> rise = draws.isel(run=1) - draws.isel(run=0)
        >>> rise.sizes["draw"], round(rise.mean().item(), 2)
        (500, 0.6)
        """
        points, chosen = self._model.locate(x, basis), self._model.chosen_cells(cells)
        if not 0 < len(points) <= MAX_JOINT_POINTS or draws < 1:
            raise GaspError(f"Ask for at least one draw, at 1 to {MAX_JOINT_POINTS:,} points at a time.")
        labels = chosen.positions
        values = np.broadcast_to(chosen.constants, (draws, len(points), labels.size)).copy()
        if len(chosen.columns):
            block = self._model.outputs.block(chosen.columns)
            drawn = self._model.draw(points, block, draws, np.random.default_rng(seed), noise)[1]
            values[..., chosen.varies] = drawn[..., chosen.source]
        shape, dims = (draws, len(points), *labels.shape), ("draw", "run", *labels.dims)
        return xr.DataArray(
            values.reshape(shape), labels.coords, dims, self.y.name, self._model.outputs.units
        )

    def with_basis(self, basis: Callable[[pd.DataFrame], Any]) -> "Emulator":
        """Attach the function that makes your own trend matrix.

        An emulator that was fitted with a matrix as its `trend` needs that matrix at every new point. The
        analyses and `gradient` choose their own points, so they need the function.

        Parameters
        ----------
        basis : callable
            It takes a DataFrame of inputs, and returns a matrix with one row for each of its rows.

        Returns
        -------
        emulator : Emulator
            The same fit with the function attached. `save` does not store the function.

        Raises
        ------
        GaspError
            If at the training runs the function does not give the matrix that was fitted.

        Examples
        --------
        >>> import numpy as np
        >>> import gasp
        >>> def basis(x):
        ...     return np.column_stack([np.ones(len(x)), np.sin(9 * x["a"])])
        >>> x = gasp.maximin_lhs(20, {"a": [0, 1], "b": [0, 1]}, seed=1)
        >>> y = 2 * np.sin(9 * x["a"]) + x["b"] ** 2
        >>> emulator = gasp.fit(x, y, "robustgasp", trend=basis(x)).with_basis(basis)
        >>> round(emulator.predict({"a": 0.5, "b": 0.4})["mean"].item(), 1)
        -1.8
        """
        if self._model.points.basis is None or not np.allclose(
            as_basis(basis(self.x), len(self._model.points)), self._model.points.basis
        ):
            raise GaspError("That function does not give the trend matrix that the emulator was fitted with.")
        return Emulator(replace(self._model, basis_function=basis))

    def parameters(self) -> list[xr.Dataset]:
        """List the estimated parameters of each Gaussian process in the emulator.

        Returns
        -------
        estimates : list of xarray.Dataset
            There is one for each process. Its attributes `role` and `weight` say what it emulates and how
            much it counts in an average. The main variables are:

            - `kernel`, `range`, `theta` and `smoothness` over `input`, for a kernel that is a product over
              the inputs. A range is in its input's units. Other kernels have `kernel_parameters`.
            - `variance`, `nugget`, `noise_variance` and `jitter`.
            - `trend_coefficients` and `prediction_coefficients`.
            - `objective`, `log_likelihood` and `condition_number`, and each start's `start_objective`.

        Examples
        --------
        >>> import numpy as np
        >>> import gasp
        >>> inputs = {"a": [0, 1], "b": [0, 1]}
        >>> x = gasp.maximin_lhs(20, inputs, seed=1)
        >>> emulator = gasp.fit(x, np.sin(6 * x["a"]) + x["b"], "robustgasp")
        >>> (estimates,) = emulator.parameters()
        >>> estimates["range"].idxmin().item()  # the output changes fastest along this input
        'a'
        """
        with self._model.threads():
            return parameters.estimates(self._model)

    def summary(self) -> str:
        """Say in plain words what the emulator is and how it was chosen.

        Returns
        -------
        text : str
            A few lines for people to read. Their wording may change between releases.

        Examples
        --------
        >>> import gasp
        >>> inputs = {"a": [0, 1], "b": [0, 1]}
        >>> x = gasp.maximin_lhs(20, inputs, seed=1)
        >>> emulator = gasp.fit(x, x["a"] ** 2 + x["b"], "robustgasp")
        >>> "Matérn 5/2" in emulator.summary()
        True
        """
        return summary.summary(self._model)

    def save(self, path: str | Path) -> None:
        """Write the emulator and its runs to one netCDF file.

        `gasp.load` opens the file, in this release and every later one.

        Parameters
        ----------
        path : str or Path
            The file to write. An existing file is replaced.

        Examples
        --------
        >>> import gasp
        >>> inputs = {"a": [0, 1], "b": [0, 1]}
        >>> x = gasp.maximin_lhs(20, inputs, seed=1)
        >>> emulator = gasp.fit(x, x["a"] ** 2 + x["b"], "robustgasp")
        >>> emulator.save("emulator.nc")
        >>> loaded = gasp.load("emulator.nc")
        >>> round(loaded.predict({"a": 0.5, "b": 0.5})["mean"].item(), 2)
        0.75
        """
        from gasp.emulator import storage  # netCDF is slow to load, and many callers never need it

        storage.save(self._model, Path(path))

    def __repr__(self) -> str:
        return self.summary()

    def _assemble(
        self, count: int, chosen: ChosenCells, pieces: Callable[[Block], Iterator[tuple[slice, Moments]]]
    ) -> list[Array]:
        statistics = chosen.unfilled(count)
        with self._model.threads():
            for block, source, target in chosen.blocks():
                for rows, piece in pieces(block):
                    ends = (piece.mean - piece.below[0], piece.mean + piece.above[0])
                    for result, values in zip(statistics, (piece.mean, piece.sd, *ends), strict=True):
                        result[rows, target] = values.take(source, axis=1)
        return statistics


def check_levels(level: float) -> Array:
    if not (isinstance(level, float | np.floating) and 0 < level < 1):
        raise GaspError(f"`level` is {level!r}, but must lie between 0 and 1, such as 0.95.")
    return np.array([level])


def load(path: str | Path) -> Emulator:
    """Open a saved emulator.

    Loading runs no code from the file. A very large field stays on disk and is read in blocks.

    Parameters
    ----------
    path : str or Path
        A file written by `Emulator.save`, or one from the folder `emulators` of a study's results.

    Returns
    -------
    emulator : Emulator
        The emulator as it was saved.

    Raises
    ------
    GaspError
        If the file is not an emulator, is damaged, or has a newer format than this release reads.

    Examples
    --------
    >>> import gasp
    >>> inputs = {"a": [0, 1], "b": [0, 1]}
    >>> x = gasp.maximin_lhs(20, inputs, seed=1)
    >>> emulator = gasp.fit(x, x["a"] ** 2 + x["b"], "robustgasp")
    >>> emulator.save("emulator.nc")
    >>> loaded = gasp.load("emulator.nc")
    >>> round(loaded.predict({"a": 0.5, "b": 0.5})["mean"].item(), 2)
    0.75
    """
    from gasp.emulator import storage

    return Emulator(storage.load(path))


def fitted_model(given: object) -> FittedModel:
    if not isinstance(given, Emulator):
        raise GaspError(
            f"The first argument is a {type(given).__name__}, but must be an emulator from `gasp.fit(x, y)`."
        )
    return given._model
