"""A user's program, written against release 0.2.0: every public function, member and keyword."""

import json
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import gasp

INPUTS = {"a": {"range": [1, 2], "units": "m"}, "b": {"range": [1, 2]}, "c": {"range": [1, 2]}}
PLACE = xr.DataArray([1.0, 2.0, 3.0], dims="place")
# a·b on [1, 2]² has variance 55/144, of which each input alone gives 27/144.
FIRST, TOTAL = [27 / 55, 27 / 55, 0], [28 / 55, 28 / 55, 0]
ADAPTATION = json.loads(Path(__file__).with_name("adaptation.json").read_bytes())


def near(found, truth, tolerance):
    np.testing.assert_allclose(found, truth, rtol=0, atol=tolerance)


def scalar(x):
    return (x["a"] * x["b"]).rename("y")


def field(x):
    values = xr.DataArray(scalar(x).to_numpy(), dims="run") * PLACE
    return values.assign_coords(place=PLACE).rename("f")


def basis(x):
    return np.column_stack([np.ones(len(x)), x["a"]])


def use_emulator(x, new, folder):
    emulator = gasp.fit(x, scalar(x))
    assert isinstance(emulator, gasp.Emulator)
    assert emulator.summary() and all(isinstance(note, str) for note in emulator.notes)
    near(emulator.x, x, 0)
    near(emulator.y, scalar(x), 0)
    near(emulator.predict({"a": 1.5, "b": 1.2, "c": 1.7})["mean"], 1.8, 0.01)
    emulator.save(folder / "y.nc")
    near(gasp.load(folder / "y.nc").predict(new)["mean"], emulator.predict(new)["mean"], 1e-6)

    emulator = gasp.fit(x, field(x), "robustgasp", trend=basis(x))
    cells = {"place": [2.0]}
    predicted = emulator.predict(new, 0.9, noise=False, cells=cells, basis=basis(new))
    near(predicted["mean"], field(new).sel(cells), 0.05)
    drawn = emulator.sample(new, 4, seed=1, noise=True, cells=cells, basis=basis(new))
    near(drawn.median("draw"), field(new).sel(cells), 0.2)
    near(emulator.with_basis(basis).predict(new)["mean"], field(new), 0.05)
    assert gasp.validate(emulator, new, field(new), basis=basis(new))["nrmse"] < 0.05
    crossed = emulator.cross_validate(0.9, refit=False)
    near(crossed["mean"], crossed["observed"], 0.3)
    results = {"predict": predicted, "sample": drawn.to_dataset(), "cross_validate": crossed}
    return results | {"parameters": emulator.parameters()[0]}


def use_options(x, new):
    y, twice = scalar(x), x.loc[x.index.repeat(2)].reset_index(drop=True)
    noisy = scalar(twice) + np.tile([-0.01, 0.01], len(x))
    for emulator in [
        gasp.fit(x, y, preset="gasp", smoothness="estimate", smoothness_bounds=[1.5, 2], starts=2, seed=1),
        gasp.fit(x, y, "gasp", theta_bounds=[0, 5], zero_tolerance=0.1, starts=2, select="cv"),
        gasp.fit(x, y, "mlegp", min_nugget=1e-8, tolerance=1e-3, max_iterations=100, starts=1),
        gasp.fit(x, y, "mlegp", theta=[0.1, 0.1, 0], variance=4, noise=1e-6),
        gasp.fit(x, y, "robustgasp", kernel=["matern_3_2", "gaussian", "exponential"], nugget="estimate"),
        gasp.fit(x, y, "robustgasp", prior="jointly_robust", prior_a=0.3, prior_b=1, prior_c=0.5),
        gasp.fit(x, y, "robustgasp", prior="exponential", prior_rate=0.2, condition_bound=False),
        gasp.fit(x, y, "robustgasp", estimation="marginal", isotropic=True, process=["a", "b"]),
        gasp.fit(x, y, "robustgasp", log_inputs=["a"], periodic={"c": 4}, transform="sqrt"),
        gasp.fit(x, y, "robustgasp", ranges=[3, 3, 30], trend="~ a + I(b^2)", trend_uncertainty=True),
        gasp.fit(twice, noisy, "robustgasp", replicates="pooled"),
    ]:
        near(emulator.predict(new)["mean"], scalar(new), 0.1)
    emulator = gasp.fit(x, field(x), "robustgasp", outputs="components", components=1)
    near(emulator.predict(new)["mean"], field(new), 0.05)

    objective = gasp.objective(x, y, "robustgasp", ranges=[1, 1, 1])
    shifted = gasp.objective(x, y, ranges=[np.exp(1e-6), 1, 1])
    near((shifted["objective"] - objective["objective"]) / 1e-6, objective["gradient"][0], 1e-3)
    return {"objective": objective}


def use_analyses(x, new):
    emulator = gasp.fit(x, scalar(x), "robustgasp")
    indices = gasp.sobol(emulator, INPUTS, groups={"both": ["a", "b"]}, level=0.9, draws=50, seed=1)
    near(indices["first"], FIRST, 0.01)
    near(indices["total"], TOTAL, 0.01)
    near(indices["group_first"], 1, 0.01)
    problem = {"num_vars": 3, "names": ["a", "b", "c"], "bounds": [[1, 2]] * 3}
    near(gasp.sobol(emulator, problem, draws=0, method="qmc")["total"], TOTAL, 0.01)
    effects = gasp.effects(
        emulator, INPUTS, main_threshold=0, joint_threshold=0.005, points=5, level=0.9, indices=indices
    )
    near(effects["main"].sel(input="a"), 1.5 * effects["value"].sel(input="a"), 0.02)
    screening = gasp.inert_inputs(emulator, INPUTS, threshold=0.1, refit=True, indices=indices)
    assert screening["inert"].values.tolist() == [False, False, True]
    spread = gasp.output_distribution(emulator, INPUTS, thresholds=[2], quantiles=[0.1, 0.5, 0.9], seed=1)
    near(spread["mean"], 2.25, 0.01)
    near(spread["exceedance"], 2 - 2 * np.log(2), 0.02)
    validation = gasp.validate(emulator, level=0.9, refit=False)
    assert validation["nrmse"] < 0.1

    emulator = gasp.fit(x, field(x), "robustgasp")
    maps = gasp.sobol(emulator, INPUTS, weights=[1, 1, 2], draws=50)
    near(maps["total_map"].sel(place=2), TOTAL, 0.01)
    hazard = gasp.output_distribution(emulator, INPUTS, thresholds=4)
    near(hazard["mean"], 2.25 * PLACE, 0.03)
    return {
        "sobol": indices,
        "effects": effects,
        "inert_inputs": screening,
        "output_distribution": spread,
        "validate": validation,
        "field sobol": maps,
        "field effects": gasp.effects(emulator, INPUTS, cells={"place": [1.0, 3.0]}, indices=maps),
        "field output_distribution": hazard,
        "field validate": gasp.validate(emulator, new, field(new)),
    }


def use_dependence(x):
    """With b = a but for a little, a and b share the variance equally."""
    tied = {"correlations": [["a", "b", 0.8]]}
    runs = gasp.maximin_lhs(24, INPUTS, seed=1, dependence=tied)
    assert 0.6 < runs["a"].corr(runs["b"]) < 0.95
    emulator = gasp.fit(x, scalar(x), "robustgasp", solver="exact")
    shares = gasp.shapley(
        emulator,
        INPUTS,
        dependence=tied,
        groups={"both": ["a", "b"]},
        weights=None,
        level=0.9,
        draws=50,
        seed=1,
    )
    near(shares["shapley"], [0.5, 0.5, 0], 0.02)
    assert gasp.validate(emulator, inputs=INPUTS, dependence=tied)["nrmse"] < 0.1
    assert gasp.inert_inputs(emulator, INPUTS, dependence=tied)["inert"].values.tolist() == [
        False,
        False,
        True,
    ]
    assert gasp.effects(emulator, INPUTS, dependence=tied)["main"].notnull().any()
    near(gasp.output_distribution(emulator, INPUTS, dependence=tied)["mean"], 2.25 + 0.8 / 12, 0.02)
    new = gasp.propose(
        emulator, 3, INPUTS, dependence={"constraints": ["a < b"]}, failed=x[:1] + 0.01, weights=None, seed=1
    )
    assert len(new) == 3 and (new["a"] < new["b"]).all()
    for figure in [
        gasp.plot.shapley(shares, plt.figure().add_subplot()),
        gasp.plot.joint_distribution(runs, plt.figure().add_subplot(), runs=x, inputs=INPUTS),
        gasp.plot.adaptation(ADAPTATION, plt.figure().add_subplot(), colours={"a": "red", "b": "blue"}),
    ]:
        assert any(panel.has_data() for panel in figure.axes)
        plt.close(figure)
    return {"shapley": shares}


def use_slopes_and_regressor(x, new):
    emulator = gasp.fit(x, field(x), "robustgasp")
    slopes = emulator.gradient(new, cells={"place": [2.0]})
    near(slopes.sel(input="a").squeeze(), 2 * new["b"], 0.05)
    near(gasp.Regressor(preset="robustgasp").fit(x, scalar(x)).predict(new), scalar(new), 0.05)
    return {"gradient": slopes.to_dataset()}


def use_plots(x, results):
    def ax():
        return plt.figure().add_subplot()

    indices, maps, effects = results["sobol"], results["field sobol"], results["effects"]
    failed, test, cell = x["a"] > 1.9, x["b"] > 1.9, {"place": 1}
    for figure in [
        gasp.plot.design(x, ax(), failed=failed, test=test, inputs=INPUTS),
        gasp.plot.design_pairs(x, ax(), failed=failed, test=test, inputs=INPUTS),
        gasp.plot.indices(indices, ax=ax()),
        gasp.plot.group_indices(indices, ax()),
        gasp.plot.interactions(indices, ax(), inputs=["a", "b"]),
        gasp.plot.overview({"y": indices, "f": maps}, ax()),
        gasp.plot.screening(results["inert_inputs"], ax()),
        gasp.plot.main_effects(results["field effects"], ax(), inputs=["a"], at=cell),
        gasp.plot.joint_effects(effects, ax(), pairs=1),
        gasp.plot.validation(results["validate"], ax(), panels=["predicted", "qq"]),
        gasp.plot.residuals(results["validate"], ax(), inputs=["a"], effects=effects),
        gasp.plot.distribution(results["output_distribution"], ax(), at=None),
        gasp.plot.index_maps(maps, ax(), kind="first", inputs=["a"], at={}),
        gasp.plot.dominant(maps, ax(), at={}),
        gasp.plot.effect_maps(results["field effects"], ax(), inputs=["a"], at={}),
        gasp.plot.error_maps(results["field validate"], ax(), at={}),
        gasp.plot.exceedance(results["field output_distribution"], ax(), at={}),
    ]:
        assert any(panel.has_data() for panel in figure.axes)
        plt.close(figure)


def main(folder):
    """Returns each kind of result by name."""
    assert Path(gasp.SNAKEFILE).is_file()
    assert gasp.maximin_lhs(5, 2).shape == (5, 2)
    x, new = gasp.maximin_lhs(24, INPUTS, seed=1), gasp.maximin_lhs(5, INPUTS, 2)
    assert sorted(np.floor((x["a"] - 1) * 24)) == list(range(24))
    try:
        gasp.fit(x, scalar(x), kernel="none such")
    except gasp.GaspError as error:
        assert isinstance(error, ValueError)
    else:
        raise AssertionError("an unknown kernel was accepted")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gasp.GaspWarning)
        results = use_emulator(x, new, folder) | use_options(x, new) | use_analyses(x, new)
        results |= use_dependence(x) | use_slopes_and_regressor(x, new)
    use_plots(x, results)
    return results
