import numpy as np
import pandas as pd
import pytest
from existing_runs import design, imported
from numpy.testing import assert_array_equal
from whole_tables import read_table

from gasp.errors import GaspError


@pytest.fixture
def runs():
    return design().assign(y=lambda frame: frame.a + 2 * frame.b)


def test_a_clean_table_and_its_test_set(tmp_path, runs):
    test = design(4, seed=1).assign(y=[1.0, 2, 3, 4])
    test[["y", "b", "a"]].to_excel(tmp_path / "test.xlsx", index=False)
    found = imported(tmp_path, runs, outputs="y", test_table="test.xlsx")
    both = pd.concat([runs, test], ignore_index=True)
    pd.testing.assert_frame_equal(found.inputs, both[["a", "b"]], rtol=1e-14)
    assert_array_equal(found.out["y"], both.y)
    assert found.specs == {name: {"range": [runs[name].min(), runs[name].max()]} for name in "ab"}
    assert (found.ranges_from_data, found.designed, found.notices) == (["a", "b"], False, [])
    assert found.is_test.tolist() == [False] * 12 + [True] * 4
    assert list(read_table(tmp_path / "results/design.csv")) == ["run", "a", "b", "run_is_test"]


def test_columns_that_are_no_inputs_are_set_aside_and_named(tmp_path, runs):
    rng = np.random.default_rng(1)
    others = {
        "Run ID": rng.permutation(12),
        "counter": np.arange(12) + 100,
        "label": [f"try {letter}" for letter in "abcdefghijkl"],
        "wall_time": rng.random(12),
        "seed": rng.integers(10**6, size=12),
        "g": 9.81,
        "remark": ["odd"] + [None] * 11,
        "y2": rng.random(12),
        "exit_code": 0,
    }
    found = imported(tmp_path, runs.rename(columns={"y": "y1"}).assign(**others), outputs="y1")
    assert list(found.inputs) == ["a", "b"]
    assert all(name in found.told for name in others)


def test_kinds_of_input_follow_the_data(tmp_path, runs):
    kinds = {
        "aid": [0, 1] * 6,
        "soil": ["sand", "none", "clay"] * 4,
        "case": [1, 2, 4] * 4,
        "n": np.arange(12) ** 2,
    }
    found = imported(tmp_path, runs.assign(**kinds), outputs="y", inputs=["a", *kinds])
    assert found.specs["aid"] == {"levels": [0, 1]}
    assert found.specs["soil"] == {"categories": ["clay", "none", "sand"]}
    assert found.specs["case"] == {"levels": [1, 2, 4]}
    assert found.specs["n"] == {"range": [0, 121]}
    assert "b" not in found.specs


def test_the_study_may_describe_some_inputs_in_part(tmp_path, runs):
    table = runs.assign(c=10 ** (3 * runs.b[::-1].to_numpy())).rename(columns={"a": "A (m)", "y": "y [kg/s]"})
    inputs = {"a": {"range": [0, 4]}, "c": {"distribution": "loguniform", "units": "Pa"}}
    found = imported(tmp_path, table, {"inputs": inputs}, outputs="y")
    assert found.specs["a"] == {"range": [0, 4], "units": "m"}
    assert found.specs["c"] == inputs["c"] | {"range": [table.c.min(), table.c.max()]}
    assert (found.ranges_from_data, found.out["y"].units) == (["b", "c"], "kg/s")
    assert "extrapolate" in found.told
    with pytest.raises(GaspError, match="Check its units"):
        imported(tmp_path, runs, {"inputs": {"a": [100, 200]}}, outputs="y")


def test_a_run_keeps_the_outputs_it_has(tmp_path, runs):
    runs = runs.assign(z=runs.y.astype(object), flat=3.0, never=np.nan)
    runs.loc[2, "z"], runs.loc[5, "y"] = "DIVERGED", np.inf
    found = imported(tmp_path, runs, outputs="y..never")
    assert (found.output_names, found.failed) == (["y", "z"], [2, 5])
    assert found.reasons[2] == "z is 'DIVERGED'"
    assert found.out["y"][2] == runs.y[2]
    assert np.isnan([found.out["z"][2], found.out["y"][5]]).all()
    assert "flat" in found.told
    assert "never" in found.told


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("status", "OK", "timed out"),
        ("result", "success", "Solver failed."),
        ("exit_code", 0, 137),
        ("converged", True, False),
        ("failed", 0, 1),
        ("error", None, "segfault"),
    ],
)
def test_a_status_column_fails_runs_that_hold_numbers(tmp_path, runs, name, good, bad):
    found = imported(tmp_path, runs.assign(**{name: [good] * 3 + [bad] + [good] * 8}), outputs="y")
    assert (list(found.inputs), found.failed) == (["a", "b"], [3])
    assert np.isnan(found.out["y"][3])


def test_an_unclear_status_is_asked_about(tmp_path, runs):
    runs = runs.assign(status=[1] * 9 + [0] * 3)
    with pytest.raises(GaspError, match="--success"):
        imported(tmp_path, runs, outputs="y")
    assert imported(tmp_path, runs, outputs="y", success=1).failed == [9, 10, 11]
    assert list(imported(tmp_path, runs, outputs="y", inputs=["a", "status"]).inputs) == ["a", "status"]
    assert imported(tmp_path, runs.assign(y=runs.y.where(runs.status == 1)), outputs="y").failed == [
        9,
        10,
        11,
    ]


def test_a_fill_value_is_asked_about(tmp_path, runs):
    runs.loc[4, "y"] = -9999
    with pytest.raises(GaspError, match="--missing"):
        imported(tmp_path, runs, outputs="y")
    assert imported(tmp_path, runs, outputs="y", missing=-9999).failed == [4]
    assert imported(tmp_path, runs, outputs="y", missing="NA").failed == []


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("a", "0.5x", "line 5.*'a' is '0.5x'"),
        ("a", None, "line 5.*no value"),
        ("y", "1.2.3", "line 5.*1.2.3"),
    ],
)
def test_a_spoilt_cell_is_named(tmp_path, runs, column, cell, message):
    runs = runs.astype(object)
    runs.loc[3, column] = cell
    with pytest.raises(GaspError, match=message):
        imported(tmp_path, runs, outputs="y")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"outputs": "yy"}, "Did you mean 'y'"),
        ({"outputs": "y", "ignore": "bb"}, "--ignore.*Did you mean 'b'"),
        ({"outputs": "y", "id": "key"}, "--id"),
        ({"outputs": "y", "status": "state"}, "--status"),
        ({"outputs": "y", "inputs": ["a", "y"]}, "both as an input"),
        ({"outputs": "*"}, "no input"),
    ],
)
def test_wrong_choices(tmp_path, runs, data, message):
    with pytest.raises(GaspError, match=message):
        imported(tmp_path, runs, **data)


@pytest.mark.parametrize(
    ("own", "theirs"),
    [("{}", "{}"), ("{}", "run_{:03}"), ("job-{}", "job-{}"), (None, "{}"), ("{}", "from zero")],
)
def test_two_tables_are_joined_by_id(tmp_path, runs, own, theirs):
    numbers = range(1, 13)
    ids = [number - 1 if theirs == "from zero" else theirs.format(number) for number in numbers]
    results = pd.DataFrame({"run": ids, "y": runs.y}).sample(frac=1, random_state=1)
    lost = [] if theirs == "from zero" else [4]
    results.drop(lost).to_csv(tmp_path / "y.txt", sep="\t", index=False)
    table = runs[["a", "b"]].assign(**({"run": [own.format(number) for number in numbers]} if own else {}))
    found = imported(tmp_path, table, outputs="y", output_file="y.txt")
    assert found.failed == lost
    assert_array_equal(found.out["y"], runs.y.drop(lost).reindex(runs.index))


@pytest.mark.parametrize(
    ("own", "theirs", "message"),
    [
        (None, [None] * 11, "nothing says which"),
        (None, range(1, 12), "nothing says which"),
        (range(12), range(5, 17), "do not agree"),
        (range(12), [0, *range(11)], "more than once"),
    ],
)
def test_tables_that_cannot_be_joined(tmp_path, runs, own, theirs, message):
    pd.DataFrame({"run": theirs, "y": runs.y[: len(theirs)]}).dropna(axis=1).to_csv(
        tmp_path / "y.csv", index=False
    )
    with pytest.raises(GaspError, match=message):
        imported(
            tmp_path,
            runs[["a", "b"]].assign(**({"run": own} if own else {})),
            outputs="y",
            output_file="y.csv",
        )


def test_bare_numbers_from_savetxt(tmp_path, runs):
    np.savetxt(tmp_path / "x.txt", runs[["a", "b"]])
    np.savetxt(tmp_path / "y.txt", runs.y)
    found = imported(tmp_path, "x.txt", names=["a", "b"], outputs="y", output_file="y.txt")
    assert_array_equal(found.out["y"], runs.y)
    np.savetxt(tmp_path / "y.txt", runs[["y", "a"]])
    found = imported(tmp_path, "x.txt", names=["a", "b"], outputs=["y", "z"], output_file="y.txt")
    assert_array_equal(found.out["z"], runs.a)


def test_a_large_untidy_table(tmp_path):
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.random((500, 32)) * np.logspace(-12, 16, 32)).add_prefix("p")
    y = pd.DataFrame(rng.normal(size=(500, 30)) * np.logspace(-12, 16, 30)).add_prefix("out")
    y[["out3", "out4", "out20"]] = [0, 1e-12, 1e16]
    crashed = np.sort(rng.choice(500, 25, replace=False))
    y.iloc[crashed] = np.nan
    status = np.where(y.out0.isna(), "crashed", "ok")
    found = imported(tmp_path, pd.concat([x.assign(status=status), y], axis=1), outputs="out*")
    pd.testing.assert_frame_equal(found.inputs, x, check_exact=True)
    assert found.failed == crashed.tolist()
    assert found.output_names == [name for name in y if name not in ("out3", "out4", "out20")]
    assert_array_equal(np.transpose(list(found.out.values())), y[found.output_names])


@pytest.mark.parametrize(
    ("table", "test", "output"),
    [
        ("ato/train.csv", "ato/test.csv", "profit"),
        ("borehole/train.csv", "borehole/test.csv", "y"),
        ("diamond/train.csv", "diamond/test.csv", "day4"),
        ("irsn5d/dataIRSN5D.txt.gz", "irsn5d/test.csv", "keff"),
    ],
)
def test_real_tables(tmp_path, shared_data, table, test, output):
    found = imported(tmp_path, shared_data / table, test_table=str(shared_data / test), outputs=output)
    truth = pd.concat(
        [pd.read_csv((shared_data / test).with_name(name)) for name in ("train.csv", "test.csv")]
    )
    np.testing.assert_allclose(found.out[output], truth[output], rtol=1e-14)
    np.testing.assert_allclose(found.inputs, truth.filter(regex=f"^(?!day|{output}$)"), rtol=1e-12)


def test_everything_in_one_workbook(tmp_path, runs):
    with pd.ExcelWriter(tmp_path / "study.xlsx") as book:
        runs[["a", "b"]][:8].to_excel(book, sheet_name="design")
        runs[["y"]][:8].to_excel(book, sheet_name="results")
    with pytest.raises(GaspError, match="--output-sheet"):
        imported(tmp_path, "study.xlsx", sheet="design", output_file="study.xlsx", outputs="y")
    found = imported(tmp_path, "study.xlsx", sheet=1, output_file="study.xlsx", output_sheet=2, outputs="y")
    np.testing.assert_allclose(found.out["y"], runs.y[:8], rtol=1e-14)
    with pd.ExcelWriter(tmp_path / "study.xlsx") as book:
        runs[:8].to_excel(book, sheet_name="train")
        runs[8:].to_excel(book, sheet_name="test")
    found = imported(
        tmp_path, "study.xlsx", sheet="train", test_table="study.xlsx", test_sheet="test", outputs="y"
    )
    np.testing.assert_allclose(found.out["y"][found.is_test], runs.y[8:], rtol=1e-14)
