"""Held-out error of each package's default emulator. Needs the extra `peers`; takes about fifteen minutes."""

import contextlib
import io
import warnings

import cases
import numpy as np
import pandas as pd
from pylibkriging import Kriging
from scipy.stats import gmean
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from smt.surrogate_models import KRG

import gasp

DESIGNS = 5
# Function, runs, inputs, noise sd.
CASES = {
    "borehole": (cases.borehole, 40, 8, 0),
    "wing weight": (cases.wing_weight, 60, 10, 0),
    "Branin": (cases.branin, 20, 2, 0),
    "Friedman": (cases.friedman, 40, 5, 0),
    "Ishigami": (cases.ishigami, 100, 3, 0),
    "wave": (cases.wave, 50, 5, 0),
    "robot arm": (cases.robot_arm, 100, 8, 0),
    "20 inputs": (cases.twenty_inputs, 100, 20, 0),
    "kinks on axes": (cases.sobol_g, 60, 4, 0),
    "oblique kinks": (cases.ridges, 50, 4, 0),
    "steep front": (cases.front, 50, 3, 0),
    "heavy tail": (cases.heavy_tail, 50, 4, 0),
    "mostly zero": (cases.mostly_zero, 60, 4, 0),
    "noisy Friedman": (cases.friedman, 80, 7, 1.0),
    "12 runs": (cases.borehole, 12, 8, 0),
}


def libkriging(x, y, new, noisy):
    model = Kriging(y, x, "matern5_2", **{"noise": "nugget"} if noisy else {})
    return model.predict(new, False, False, False)[0].ravel()


def smt(x, y, new, noisy):
    model = KRG(print_global=False, eval_noise=noisy)
    model.set_training_values(x, y)
    model.train()
    return model.predict_values(new).ravel()


def scikit_learn(x, y, new, noisy):
    kernel = ConstantKernel() * Matern(np.ones(x.shape[1]), nu=2.5)
    model = GaussianProcessRegressor(
        kernel + WhiteKernel(0.01) if noisy else kernel,
        normalize_y=True,
        n_restarts_optimizer=3,
        random_state=0,
    )
    return model.fit(x, y).predict(new)


def published(x, y, new, noisy):
    return gasp.fit(x, y, "robustgasp", nugget="estimate" if noisy else None).predict(new)["mean"].values


PEERS = {"robustgasp": published, "libKriging": libkriging, "SMT": smt, "scikit-learn": scikit_learn}


def one_design(function, runs, inputs, noise, seed):
    """The peers are told when there is noise; `auto` is not."""
    rng = np.random.default_rng(seed)
    x, new = gasp.maximin_lhs(runs, inputs, seed=seed), rng.random((1000, inputs))
    y, truth = (function(u) + noise * rng.normal(size=len(u)) for u in (x, new))
    emulator = gasp.fit(x, y)
    held_out = gasp.validate(emulator, new, truth)
    row = {"auto": held_out["nrmse"].item()}
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        for name, peer in PEERS.items():
            row[name] = np.sqrt(np.mean((peer(x, y, new, noise > 0) - truth) ** 2)) / truth.std()
    for name, refit in (("cv/held-out", True), ("closed-form/held-out", False)):
        row[name] = (gasp.validate(emulator, refit=refit)["rmse"] / held_out["rmse"]).item()
    return row | {"coverage": held_out["coverage"].item()}


def summarised(table):
    return table.apply(gmean).to_dict() | {"coverage": table["coverage"].mean()}


if __name__ == "__main__":
    rows = {
        name: summarised(pd.DataFrame([one_design(*case, 100 + d) for d in range(DESIGNS)]))
        for name, case in CASES.items()
    }
    rows["all"] = summarised(pd.DataFrame(rows).T)
    cases.show(f"NRMSE on 1,000 random points, geometric mean over {DESIGNS} designs", rows)
