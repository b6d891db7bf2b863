"""`gasp.Regressor`: the emulator as a scikit-learn estimator."""

import warnings
from collections import Counter
from collections.abc import Mapping
from typing import Any, Self

import pandas as pd

from gasp.core.arrays import Array
from gasp.emulator.fitting import fit
from gasp.errors import GaspError, GaspWarning

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError:  # the name must still exist, for `from gasp import *` and for `help`

    class RegressorMixin:  # type: ignore[no-redef]
        pass

    class BaseEstimator:  # type: ignore[no-redef]
        def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
            raise ImportError(
                "gasp.Regressor needs scikit-learn 1.6 or newer. "
                "Install it with: pip install 'gaspflow[sklearn]'"
            )


_LEAST_RUNS = 4


def _is_reordered(labels: list[Any], expected: list[Any] | None) -> bool:
    return expected is not None and labels != expected and Counter(labels) == Counter(expected)


def _warn_of_reordered_rows(X: Any, y: Any) -> None:
    """scikit-learn's tools pair rows by position, so unlike `gasp.fit` this cannot refuse them."""
    labelled = isinstance(X, pd.DataFrame) and isinstance(y, pd.Series | pd.DataFrame)
    if labelled and _is_reordered(list(y.index), list(X.index)):
        message = (
            "X and y have the same row labels in different orders, but are paired by position. "
            "Pass y.loc[X.index] to pair them by label, or y.to_numpy() if their order is right."
        )
        warnings.warn(message, GaspWarning, stacklevel=3)


class Regressor(RegressorMixin, BaseEstimator):
    """An emulator as a scikit-learn regressor, for pipelines, grid searches and cross-validation.

    It needs scikit-learn, which `pip install 'gaspflow[sklearn]'` adds. Inputs and outputs need no scaling.
    An input that has one value in every training row, as can happen in a fold, is left out with a warning.

    Parameters
    ----------
    preset : {"auto", "robustgasp", "gasp", "mlegp"}
        The kind of emulator, as in `gasp.fit`.
    kernel : str or list or dict, optional
        The correlation function, such as `"matern_5_2"` or `"gaussian"`. By default the preset decides.
    trend : str, optional
        `"zero"`, `"constant"`, `"linear"` or a formula. By default the preset decides.
    nugget : {"none", "estimate"} or float, optional
        The noise variance as a share of the process variance. By default the preset decides.
    options : dict, optional
        Any other options of `gasp.fit`, such as `{"transform": "log", "seed": 1}`.

    Attributes
    ----------
    emulator_ : Emulator
        The fitted emulator, for intervals, gradients and analyses such as `gasp.sobol`.
    n_features_in_ : int
        The number of columns of `X` when fitting.
    feature_names_in_ : ndarray of str
        Their names, if `X` was a table with named columns.

    Examples
    --------
    >>> import numpy as np
    >>> import gasp
    >>> from sklearn.model_selection import GridSearchCV
    >>> X = gasp.maximin_lhs(30, 2, seed=1)
    >>> y = np.sin(3 * X[:, 0]) + X[:, 1] ** 2
    >>> kernels = {"kernel": ["exponential", "matern_5_2"]}
    >>> search = GridSearchCV(gasp.Regressor("robustgasp"), kernels).fit(X, y)
    >>> search.best_params_
    {'kernel': 'matern_5_2'}
    >>> mean, sd = search.best_estimator_.predict([[0.5, 0.5]], return_std=True)
    >>> round(mean.item(), 2), sd.item() < 0.01
    (1.25, True)
    """

    def __init__(
        self,
        preset: str = "auto",
        *,
        kernel: Any = None,
        trend: str | None = None,
        nugget: str | float | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.preset = preset
        self.kernel = kernel
        self.trend = trend
        self.nugget = nugget
        self.options = options

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the emulator.

        Parameters
        ----------
        X : array_like or DataFrame of shape (runs, inputs)
            The inputs. A DataFrame's text and categorical columns are unordered categories.
        y : array_like of shape (runs,) or (runs, outputs)
            The outputs, in the order of the rows of `X`.

        Returns
        -------
        self : Regressor
            This estimator, fitted.
        """
        options = self._fit_options()
        validate_data(self, X, y, skip_check_array=True)
        self._labels = list(X.columns) if isinstance(X, pd.DataFrame) else None
        table = self._table(X, _LEAST_RUNS)
        _warn_of_reordered_rows(X, y)
        checked = check_array(y, ensure_2d=False, dtype=float, input_name="y", estimator=self)
        y = pd.DataFrame(checked, table.index, y.columns) if isinstance(y, pd.DataFrame) else checked
        varies = (table.nunique(dropna=False) > 1).to_numpy()
        if varies.any() and not varies.all():
            names = ", ".join(map(repr, table.columns[~varies]))
            message = f"Input {names} has one value in every run, so the predictions ignore it."
            warnings.warn(message, GaspWarning, stacklevel=2)
            table = table.loc[:, varies]
        self.emulator_ = fit(table, y, self.preset, **options)
        return self

    def predict(self, X: Any, return_std: bool = False) -> Array | tuple[Array, Array]:
        """Predict the outputs at each row of `X`.

        Parameters
        ----------
        X : array_like or DataFrame of shape (points, inputs)
            The inputs, with the columns that `fit` was given, in the same order.
        return_std : bool
            Whether to return the standard deviation too.

        Returns
        -------
        mean : ndarray of shape (points,) or (points, outputs)
            The predicted mean.
        sd : ndarray of the same shape
            The standard deviation of a new run, which includes any noise. Only with `return_std`.
        """
        check_is_fitted(self, "emulator_")
        predicted = self.emulator_.predict(self._table(X))
        mean, sd = (predicted[name].to_numpy() for name in ("mean", "sd"))
        return (mean, sd) if return_std else mean

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def _fit_options(self) -> dict[str, Any]:
        named = {"preset": self.preset, "kernel": self.kernel, "trend": self.trend, "nugget": self.nugget}
        if not isinstance(self.options, Mapping | None):
            raise GaspError("`options` must be a dict of options of `gasp.fit`, such as {'seed': 1}.")
        given, others = (
            {name: one for name, one in named.items() if one is not None},
            dict(self.options or {}),
        )
        if twice := sorted(given.keys() & others.keys()):
            raise GaspError(
                f"`{twice[0]}` is given as a parameter and in `options`. Take it out of `options`."
            )
        return {name: one for name, one in (given | others).items() if name != "preset"}

    def _table(self, X: Any, least_rows: int = 1) -> pd.DataFrame:
        """`X` as scikit-learn checks it, with a name for each column."""
        # A DataFrame may hold categories, and then the emulator checks its values.
        is_numeric = not isinstance(X, pd.DataFrame) or all(map(pd.api.types.is_numeric_dtype, X.dtypes))
        checked = validate_data(
            self, X, reset=False, skip_check_array=not is_numeric, ensure_min_samples=least_rows
        )
        if isinstance(X, pd.DataFrame) and _is_reordered(list(X.columns), self._labels):
            # scikit-learn checks the order only of labels that are text.
            raise GaspError(f"X has its columns in another order than in `fit`. Pass X[{self._labels}].")
        table = X if isinstance(X, pd.DataFrame) else pd.DataFrame(checked)
        numbered = [f"x{m + 1}" for m in range(self.n_features_in_)]
        return table.set_axis(list(getattr(self, "feature_names_in_", numbered)), axis=1)
