"""A user's session, written against release 0.2.0: every command and flag, on the files in studies/."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from gasp import load, maximin_lhs

RUNS = maximin_lhs(14, {"a": {"range": [1, 2]}, "b": {"range": [1, 2]}}, seed=1)
Y = (RUNS["a"] * RUNS["b"]).to_numpy()
NEW = pd.DataFrame({"a": [1.2, 1.5], "b": [1.5, 1.6]})
RUSSIAN = {"sep": ";", "decimal": ",", "encoding": "cp1251", "header": False, "index": False}
RUSSIAN_FLAGS = "--separator semicolon --decimal comma --encoding cp1251 --header 0"


def near(found, truth, tolerance=1e-12):
    np.testing.assert_allclose(found, truth, rtol=0, atol=tolerance)


def ensemble(results):
    return xr.load_dataset(f"{results}/ensemble.nc")


def write_data():
    RUNS.to_csv("design.csv", index=False)
    NEW.to_csv("new.txt", **RUSSIAN)
    depth = (("member", "x"), np.outer(Y, [1, 2, 3]))
    xr.Dataset({"depth": depth, "land": ("x", [1, 1, 0])}).to_netcdf("maps.nc")
    text = RUNS.assign(cost=Y**2, state="готово", y=Y, day1=2 * Y, day2=3 * Y)
    text.loc[0, "state"], text.loc[1, "y"] = "сбой", -9999
    text.to_csv("runs.txt", **RUSSIAN)
    cases = RUNS.assign(case=[f"c{number}" for number in RUNS.index], y=Y)
    cases[["case", "y"]][11:].to_csv("test.csv", index=False)
    with pd.ExcelWriter("book.xlsx") as book:
        cases[["case", "y"]][10::-1].to_excel(book, sheet_name="outputs", index=False)
        cases[["case", "a", "b"]][:11].to_excel(book, sheet_name="inputs", index=False)
        cases[["case", "a", "b"]][11:].to_excel(book, sheet_name="test inputs", index=False)
        NEW.to_excel(book, sheet_name="new", index=False)
    Path("profile").mkdir()
    Path("profile/config.yaml").write_text("cores: 1\n")


def simulate(gasp):
    gasp("init example --example spill")
    assert Path("example/study.yaml").is_file()
    gasp("check readers.yaml --results read")
    gasp("run readers.yaml --results read --dry-run")
    gasp("run readers.yaml --results read -n")
    assert len(list(Path("read/runs").glob("*/*/gasp-run.json"))) == 1
    gasp("run readers.yaml --results read --profile profile --retry-failed -- gather")
    assert "12" in gasp("status readers.yaml --results read")
    runs = ensemble("read")
    a = runs["a"].values
    near(runs["peak"], a)
    near(runs["doubled"], 2 * a)
    near(runs["cells"].transpose("run", "cell"), np.outer(a, [1, 0]))
    near(runs["deepest"], 3 * Y.max())
    near(runs["series"], np.outer(a, [1, 2, 4]))
    near(runs["normal"], 10, 0.5)
    near(np.log(runs["lognormal"]), 3, 0.05)
    assert (runs["peak"].units, runs["time"].units) == ("m", "s")
    assert sorted(runs["level"].values) == [1] * 3 + [2] * 3 + [5] * 6

    (version,) = (path.parent.name for path in Path("read/runs").glob("*/simulator.json"))
    Path("solver.py").write_text(Path("solver.py").read_text() + "# A remark changes no result.\n")
    gasp(f"run readers.yaml --results read --same-as {version} -- gather")
    assert len(list(Path("read/runs").glob("*/*/gasp-run.json"))) == 12


def predict(gasp):
    gasp("run emulators.yaml --cores 1 -- fit")
    gasp(f"predict results/emulators new.txt --output new.nc --level 0.5 {RUSSIAN_FLAGS} --names a,b")
    gasp("predict results/emulators book.xlsx --sheet new -o new.csv")
    table, dataset = pd.read_csv("new.csv"), xr.load_dataset("new.nc")
    for name in ("likelihood", "given", "robust", "isotropic", "periodic"):
        near(table[f"{name}_mean"], [1.8, 2.4], 0.05)
        near(dataset[f"{name}_mean"], table[f"{name}_mean"], 1e-6)
        assert (dataset[f"{name}_upper"] < table[f"{name}_upper"].to_numpy()).all()
    near(dataset["f_mean"], np.outer([1.8, 2.4], [1, 2, 3]), 0.05)
    near(load("results/emulators/emulators/given.nc").parameters()[0]["variance"], 4, 1e-9)


def analyze(gasp):
    for name in ("workbook", "text", "netcdf"):
        gasp(f"run {name}.yaml -- import_runs")
    gasp(
        "analyze book.xlsx --sheet inputs --data book.xlsx --output-sheet outputs --test book.xlsx "
        "--test-sheet 'test inputs' --test-data test.csv --id case --inputs a,b --outputs y "
        "--preset mlegp --nugget 0.001 --seed 4 --results flags/workbook --cores 1 -- fit"
    )
    near(load("flags/workbook/emulators/y.nc").parameters()[0]["nugget"], 0.001)
    gasp(
        f"analyze runs.txt {RUSSIAN_FLAGS} --names a,b,cost,state,y,day1,day2 --missing -9999 --ignore cost "
        "--status state --success готово --outputs y --field 'days=day*' --coordinate day "
        "--results flags/text -- import_runs"
    )
    gasp(
        "analyze design.csv --data maps.nc --outputs depth --run-dimension member --mask land "
        "--results flags/netcdf --profile profile -- import_runs"
    )
    for folder in ("results", "flags"):
        runs = ensemble(f"{folder}/workbook")
        near(runs["y"], Y)
        assert runs["run_is_test"].values.tolist() == [False] * 11 + [True] * 3
        runs = ensemble(f"{folder}/text")
        near(runs["y"], [np.nan, np.nan, *Y[2:]])
        near(runs["days"].transpose("run", "day")[2:], np.outer(Y[2:], [2, 3]))
        assert "cost" not in runs
        near(ensemble(f"{folder}/netcdf")["depth"], np.outer(Y, [1, 2, np.nan]))


def depend_and_propose(gasp):
    RUNS[["a"]].assign(b=RUNS["a"] / 2 + RUNS["b"] / 2).loc[RUNS.index.repeat(3)].to_csv(
        "draws.csv", index=False
    )
    for name in ("mixture", "sample"):
        gasp(f"run {name}.yaml -- design")
    design = pd.read_csv("results/mixture/design.csv")
    near(design[["sand", "clay"]].sum(axis=1), 1, 1e-9)
    assert (design["a"] < design["b"] + 0.5).all()
    gasp("run cluster.yaml --dry-run")
    gasp("run reduced.yaml -- import_runs")
    near(ensemble("results/reduced")["depth"], 3 * Y)
    gasp("analyze design.csv --data maps.nc --outputs depth --reduce max --preset robustgasp --results top")
    near(ensemble("top")["depth"], 3 * Y)
    gasp("propose top --runs 3 --seed 1 --output next.csv")
    gasp("propose top --runs 2 -o fewer.csv")
    assert pd.read_csv("next.csv")[["a", "b"]].shape == (3, 2)


def main(gasp):
    """Works in the current folder. `gasp` carries out a command line, and returns what it printed."""
    shutil.copytree(Path(__file__).with_name("studies"), ".", dirs_exist_ok=True)
    write_data()
    assert gasp("--version").startswith("gasp ")
    assert "analyze" in gasp("--help") and "--cores" in gasp("run -h")
    simulate(gasp)
    predict(gasp)
    analyze(gasp)
    depend_and_propose(gasp)
