"""Which rows belong together, and which columns are inputs."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from existing_runs import design, imported
from numpy.testing import assert_allclose
from SALib.sample import morris

import gasp
from gasp.errors import GaspError
from gasp.ingest.columns import guess_inputs
from gasp.io.notices import Doubt, listening
from gasp.io.tables.columns import Table

X = design(20)
Y = (3 * X.a + X.b**2).to_frame("y")
WORDS = pd.Index([f"{word}{letter}" for word in ("wet", "dry") for letter in "abcdefghij"])
PEST = pd.Index(["BASE", *map(str, range(19))])


def shuffled(frame):
    return frame.sample(frac=1, random_state=1)


@pytest.mark.parametrize(
    ("x", "y"),
    [
        (X, shuffled(Y)),
        (shuffled(X), Y),
        (shuffled(X)[:15], Y),
        (X.rename_axis("real_name"), shuffled(Y).rename_axis("real_name")),
        (X.rename_axis("key"), shuffled(Y).rename_axis("key")),
        (X.set_axis(PEST.rename("name")), shuffled(Y.set_axis(PEST.rename("name")))),
        (X.set_axis(WORDS.rename("scenario")), shuffled(Y.set_axis(WORDS.rename("folder")))),
        (X.set_axis(WORDS.rename("scenario")), shuffled(Y.set_axis(WORDS))),
        (X.set_index("a"), shuffled(X.round(5).join(Y)).set_index("a")),
        (X.set_axis(WORDS.rename("scenario")), shuffled(Y.set_axis(WORDS.rename("member"))).to_xarray()),
    ],
    ids=range(10),
)
def test_rows_are_joined_on_any_labels_that_both_have(tmp_path, x, y):
    x.to_csv(tmp_path / "x.csv")
    (y.to_netcdf if isinstance(y, xr.Dataset) else y.to_csv)(tmp_path / "y.out")
    found = imported(tmp_path, "x.csv", outputs="y", output_file="y.out")
    assert (list(found.inputs), found.doubts) == (["a", "b"], [])
    assert_allclose(found.out["y"], 3 * found.inputs.a + found.inputs.b**2)


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        (X[5:], Y[:15], "do not agree"),
        (X.set_axis(WORDS.rename("name")), Y.set_axis(WORDS.str.upper().rename("name")), "do not agree"),
        (shuffled(X).rename_axis("run"), Y, "may be those ids"),
        (
            X.rename_axis("run"),
            shuffled(X.join(Y)).reset_index(drop=True).rename_axis("run"),
            "other values of a, b",
        ),
    ],
    ids=range(4),
)
def test_labels_that_disagree_are_refused(tmp_path, x, y, message):
    x.to_csv(tmp_path / "x.csv"), y.to_csv(tmp_path / "y.csv")
    with pytest.raises(GaspError, match=message):
        imported(tmp_path, "x.csv", outputs="y", output_file="y.csv")


def test_rows_are_joined_on_several_columns_together(tmp_path):
    x = pd.DataFrame({"soil": np.repeat(["clay", "sand"], 6), "depth": np.tile([1, 2, 3, 5, 8, 13], 2)})
    y = x.depth * np.where(x.soil == "clay", 1.5, 2)
    shuffled(x.assign(y=y)).to_csv(tmp_path / "y.csv", index=False)
    assert_allclose(imported(tmp_path, x, outputs="y", output_file="y.csv").out["y"], y)


def guessed(frame):
    with listening() as heard:
        candidates = [name for name in frame if name != "y"]
        inputs = guess_inputs(Table(None, frame, []), candidates, [], {"y"}, frame[["y"]].to_numpy())
    return inputs, " ".join(heard.of(Doubt))


def runs(seed, n=60):
    x = pd.DataFrame(np.random.default_rng(seed).random((n, 3)), columns=list("abc"))
    return x.assign(y=x.a + 0.5 * x.b)


@pytest.mark.filterwarnings("ignore::gasp.GaspWarning")
@pytest.mark.parametrize("place", [0, 3, 4])
@pytest.mark.parametrize(
    "result",
    [
        lambda d: np.where(d.y < 0.6, "LOW", "HIGH"),
        lambda d: (d.y > 0.9).astype(int),
        lambda d: np.exp(3 * d.a * d.b),
        lambda d: d.a + d.c,
        lambda d: 2 * d.y + 1,
    ],
)
def test_a_result_is_never_taken_for_an_input_in_silence(place, result):
    for seed in range(2):
        frame = runs(seed)
        frame.insert(place, "extra", result(frame))
        inputs, doubts = guessed(frame)
        assert ": extra." in doubts and set(inputs) >= set("abc")
        assert place < 4 or "extra" not in inputs


@pytest.mark.filterwarnings("ignore::gasp.GaspWarning")
def test_results_are_noticed_among_few_runs_and_many_columns():
    assert ": extra." in guessed(X.assign(extra=np.exp(3 * X.a + X.b)).join(Y))[1]
    curves = pd.DataFrame(np.outer(X.a, np.arange(1, 15))).add_prefix("h")
    assert "h0, h1, h2" in guessed(X.join(curves).join(Y))[1]


DESIGNS = {
    "random": lambda rng: rng.random((int(rng.integers(10, 60)), 4)),
    "hypercube": lambda rng: gasp.maximin_lhs(20, 6, seed=int(rng.integers(99))),
    "skewed": lambda rng: np.column_stack([rng.lognormal(size=40), rng.normal(size=40), rng.random((40, 2))]),
    "factorial": lambda rng: np.indices((3, 4, 2)).reshape(3, -1).T,
    "one at a time": lambda rng: np.kron(np.eye(3), np.linspace(-1, 1, 8)[:, None]),
    "morris": lambda rng: morris.sample(
        {"num_vars": 6, "names": list("abcdef"), "bounds": [[0, 1]] * 6}, 5, seed=int(rng.integers(99))
    ),
    "replicated": lambda rng: np.repeat(rng.random((12, 3)), 5, axis=0),
}


@pytest.mark.filterwarnings("ignore::gasp.GaspWarning")
@pytest.mark.parametrize("kind", DESIGNS)
def test_designed_inputs_raise_no_doubt(kind):
    for seed in range(5):
        x = pd.DataFrame(DESIGNS[kind](np.random.default_rng(seed))).add_prefix("p")
        assert guessed(x.assign(y=10 * x.p0 + x.p1)) == (list(x), "")


@pytest.mark.filterwarnings("ignore::gasp.GaspWarning")
def test_an_input_with_a_records_name_is_doubted_only_if_it_matters():
    assert "end_time" in guessed(runs(0).rename(columns={"a": "end_time"}))[1]
    assert guessed(runs(0).rename(columns={"c": "end_time"})) == (["a", "b"], "")


def test_a_label_that_marks_the_crashes_is_no_input(tmp_path):
    table = runs(0).assign(y=lambda d: d.y.mask(d.c > 0.9))
    table["label"] = np.where(table.y.isna(), "CRASHED", np.where(table.y < 0.4, "LOW", "RAN"))
    assert list(imported(tmp_path, table, outputs="y").inputs) == list("abc")


@pytest.mark.parametrize("inputs", [["a"], ["a", "b"]])
def test_a_netlogo_table(tmp_path, inputs):
    table = X[inputs].assign(**{"[step]": (200 + 120 * X.a).astype(int)}, y=Y.y).set_axis(X.index + 1)
    preamble = (
        '"BehaviorSpace results (NetLogo 6.3.0)"\n"m.nlogo"\n"exp"\n"01/02/2024 10:00:00:000 +0000"\n'
        '"min-pxcor","max-pxcor","min-pycor","max-pycor"\n"-5","5","-5","5"\n'
    )
    (tmp_path / "t.csv").write_text(preamble + table.to_csv(index_label="[run number]", quoting=1))
    found = imported(tmp_path, "t.csv", outputs="y")
    pd.testing.assert_frame_equal(found.inputs, X[inputs])
    assert_allclose(found.out["y"], Y.y)


def test_settings_above_a_header_are_not_the_table(tmp_path):
    (tmp_path / "t.csv").write_text(
        "steps,dt,nx,ny\n100,0.1,5,5\n" + X.join(Y).assign(c=1, d=2).to_csv(index=False)
    )
    assert_allclose(imported(tmp_path, "t.csv", outputs="y").out["y"], Y.y)
