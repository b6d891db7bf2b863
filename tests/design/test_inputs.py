import numpy as np
import pytest
from SALib.util import scale_samples
from scipy import stats

from gasp.design.given import checked_design
from gasp.design.inputs import Input, parse_inputs
from gasp.errors import GaspError, GaspWarning
from gasp.io.tables.table import load_table

U = (np.arange(200_000) + 0.5) / 200_000


@pytest.mark.parametrize(
    ("spec", "mean", "sd"),
    [
        ([2, 8], 5, 3**0.5),
        (
            {"range": [1, np.e], "distribution": "Log-uniform"},
            np.e - 1,
            ((np.e**2 - 1) / 2 - (np.e - 1) ** 2) ** 0.5,
        ),
        ({"distribution": "normal", "mean": 0, "sd": 2}, 0, 2),
        ({"distribution": "normal", "range": [0, 6]}, 3, stats.truncnorm(-3, 3).std()),
        (
            {"distribution": "truncnormal", "range": [0, 99], "mean": 0, "sd": 1},
            (2 / np.pi) ** 0.5,
            (1 - 2 / np.pi) ** 0.5,
        ),
        (
            {"distribution": "normal", "range": [9, 10], "mean": 0, "sd": 1},
            *(stats.truncnorm(9, 10).mean(), stats.truncnorm(9, 10).std()),
        ),
        ({"distribution": "lognormal", "mean": 10, "sd": 2}, 10, 2),
        (
            {"distribution": "lognormal", "log_mean": 0, "log_sd": 0.2},
            np.exp(0.02),
            (np.expm1(0.04) * np.exp(0.04)) ** 0.5,
        ),
        ({"distribution": "triangular", "range": [0, 3], "mode": 0}, 1, 0.5**0.5),
        ({"distribution": "beta", "range": [1, 6], "alpha": 2, "beta": 3}, 3, 1),
        ({"distribution": "gamma", "parameters": {"a": 4, "scale": 0.5}}, 2, 1),
        ({"range": [1, 6], "integer": True}, 3.5, (35 / 12) ** 0.5),
        ({"levels": [4, 0], "weights": [1, 3]}, 1, 3**0.5),
        ({"value": 0}, 0, 0),
    ],
)
def test_moments_and_inverse(spec, mean, sd):
    described = Input.model_validate(spec)
    values = described.quantile(U)
    assert (values.mean(), values.std()) == pytest.approx((mean, sd), rel=2e-4, abs=1e-9)
    low, high = described.bounds()
    assert low <= values.min() <= values.max() <= high
    if described.kind == "continuous":
        np.testing.assert_allclose(described.cdf(values), U, atol=1e-9)
    else:
        levels, probabilities = described.atoms()
        assert levels @ probabilities == pytest.approx(mean)
        np.testing.assert_allclose(described.cdf(levels), np.cumsum(probabilities))
    assert Input(**described.spec()) == described


def test_grids_and_categories():
    assert Input(range=(0, 1), levels=11).atoms()[0].tolist() == [step / 10 for step in range(11)]
    assert Input(range=(1, 1000), levels=4, distribution="loguniform").atoms()[0].tolist() == [
        1,
        10,
        100,
        1000,
    ]
    soil = Input(categories=["sand", 2, True], weights=[2, 1, 1])
    assert soil.quantile([[0, 0.49], [0.6, 1]]).tolist() == [["sand", "sand"], ["2", "true"]]
    assert soil.cdf(["true", "sand"]).tolist() == [1, 0.5]
    many = Input(range=(1, 10**9), integer=True)
    assert (many.kind, many.quantile([0, 1]).tolist()) == ("continuous", [1, 10**9])


@pytest.mark.filterwarnings("ignore:Two-value format")
def test_a_salib_problem_means_what_it_means_to_salib():
    rows = [
        ("unif", [-1, 2]),
        ("logunif", [0.1, 50]),
        ("norm", [5, 2]),
        ("truncnorm", [0, 3, 1, 2]),
        ("lognorm", [7.71, 1.0056]),
        ("triang", [1, 3, 0.25]),
        ("triang", [3, 0.5]),
        ("weibull", [2, 3]),
        ("weibull", [2, 3, 1]),
    ]
    dists, bounds = map(list, zip(*rows, strict=True))
    problem = {"num_vars": 9, "names": list("abcdefghi"), "bounds": bounds, "dists": dists}
    u = np.random.default_rng(0).random((50, 9))
    ours = [spec.quantile(column) for spec, column in zip(parse_inputs(problem).values(), u.T, strict=True)]
    np.testing.assert_allclose(np.transpose(ours), scale_samples(u, problem), rtol=1e-9)


def test_inputs_may_be_called_names_and_bounds():
    assert list(parse_inputs({"names": [0, 1], "bounds": [0, 1]})) == ["names", "bounds"]


def test_all_mistakes_are_listed_together():
    mistakes = {
        "lower end first": [2, 1],
        "two numbers": [0, 5, 1, 5],
        "Did you mean 'range'": {"rnage": [0, 1]},
        "above 0": {"range": [0, 1], "distribution": "loguniform"},
        "Did you mean 'normal'": {"range": [0, 1], "distribution": "normla"},
        "a uniform input needs `range`, but this one has `mean`, `sd`": {"mean": 0, "sd": 1},
        "keys a, loc": {"distribution": "gamma"},
        "not valid for scipy's gamma": {"distribution": "gamma", "parameters": {"a": -1}},
        "continuous": {"distribution": "poisson", "parameters": {"mu": 1}},
        "holds none": {"distribution": "expon", "range": [-2, -1]},
        "outside the range": {"distribution": "triangular", "range": [0, 1], "mode": 2},
        "whole numbers": {"range": [0.5, 3], "integer": True},
        "twice": {"categories": ["a", "b", "a"]},
        "2 positive numbers": {"categories": ["a", "b"], "weights": [1]},
        "cannot be combined": {"value": 1, "range": [0, 2]},
        "finite": [0, np.inf],
        "such as [0, 1]": 3,
    }
    with pytest.raises(GaspError) as caught:
        parse_inputs({f"x{at}": spec for at, spec in enumerate(mistakes.values())})
    for expected, line in zip(mistakes, str(caught.value).splitlines(), strict=True):
        assert expected in line


SPECS = parse_inputs(
    {
        "r": [10, 20],
        "grid": {"range": [0, 1], "levels": 4},
        "mesh": {"categories": ["01", "none"]},
        "g": {"value": 9},
    }
)


def own_design(tmp_path, text):
    (tmp_path / "design.csv").write_text(text)
    return checked_design(load_table(tmp_path / "design.csv"), SPECS)


def test_an_own_design_as_a_spreadsheet_saved_it(tmp_path):
    with pytest.warns(GaspWarning, match="1 values of 'R \\(m\\)' lie outside"):
        design = own_design(tmp_path, "mesh,R (m),grid\n1,10,0.33333\nnone,21,1\n1,20,0\n")
    assert design.to_dict("list") == {
        "r": [10, 21, 20],
        "grid": [pytest.approx(1 / 3, rel=1e-14), 1, 0],
        "mesh": ["01", "none", "01"],
        "g": [9, 9, 9],
    }


def test_an_own_design_with_mistakes(tmp_path):
    with pytest.raises(GaspError, match=r"(?s)own units.*line 3.*'grid'.*line 2.*'mesh'.*line 3.*'g'"):
        own_design(tmp_path, "r,grid,mesh,g\n0.1,0,fine,9\n0.9,0.5,none,8\n")
    with pytest.raises(GaspError, match="Did you mean 'gird'"):
        own_design(tmp_path, "r,gird,mesh\n10,0,none\n")


def test_a_given_design_is_stopped_only_by_a_flaw_in_an_input(tmp_path):
    (path := tmp_path / "design.csv").write_text("a,note,note\n0.5,1,2\n0.25,3,4\n")
    with pytest.warns(GaspWarning, match="note"):
        table = load_table(path)
        assert checked_design(table, parse_inputs({"a": [0, 1]}))["a"].tolist() == [0.5, 0.25]
    with pytest.raises(GaspError, match="more than one column called note"):
        checked_design(table, parse_inputs({"note": [0, 9]}))
