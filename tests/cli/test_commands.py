"""The commands, in this process, up to the point where Snakemake would start."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from studies import Bench
from typer.testing import CliRunner

from gasp import GaspError
from gasp.cli import commands
from gasp.cli.app import app
from gasp.ingest.settings import Data
from gasp.io.notices import Doubt
from gasp.study.bundle import example_names
from gasp.study.config.schema import load_study
from gasp.study.execution.launch import Execution, assign_runs
from gasp.study.planning.plan import Plan


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def call(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


@pytest.mark.parametrize(
    "code",
    [
        "import sys; sys.argv[1:] = ['--help']; import gasp.__main__",
        "from gasp.study.planning.plan import Plan; Plan.from_config({}); import gasp.study.steps.simulate",
    ],
)
def test_help_the_snakefile_and_simulation_jobs_load_nothing_heavy(code):
    check = "import atexit, sys; atexit.register(lambda: print('loaded', *sys.modules))\n"
    output = subprocess.run([sys.executable, "-c", check + code], capture_output=True, text=True, check=True)
    loaded = set(output.stdout.rpartition("loaded")[2].split())
    assert "gasp" in loaded and not loaded & {"numpy", "pandas", "scipy", "numba", "snakemake", "rich"}


@pytest.mark.parametrize("example", example_names())
def test_init_writes_a_valid_study_and_overwrites_nothing(example):
    call("init", "new/study", "--example", example)
    assert load_study("new/study/study.yaml").name == example
    assert example in call("init", "--help")
    with pytest.raises(GaspError, match="exists already"):
        call("init", "new/study", "--example", example)


def test_a_dry_run_and_status_write_nothing(tmp_path):
    bench = Bench(tmp_path)
    assert "10 simulator runs would start." in call("run", "study.yaml", "--dry-run")
    assert "10 simulator runs would start." in call("run", "study.yaml", "--", "-n")
    assert "0 ok, 0 failed, 0 running, 10 to do" in call("status", "study.yaml")
    assert not bench.results.exists() and not bench.calls


def test_the_run_that_check_tries_counts_towards_the_study(tmp_path):
    bench = Bench(tmp_path, outputs={"yy": {}, "zz": {}})
    with pytest.raises(GaspError, match=r"(?s)no 'yy'.*no 'zz'"):
        call("check", "study.yaml")
    bench.set(outputs=["y"])
    a, b = map(float, bench.calls[0].split())
    assert f"y: {a + 2 * b:.6g}" in call("check", "study.yaml")
    assert bench.run() == 9


@pytest.mark.parametrize("value", ["[a, b, 1e30]", "-9999.0", "[a, -1e30, 5]"])
def test_check_warns_of_a_fill_value_in_its_one_run(tmp_path, value):
    Bench(tmp_path, f"return {{'y': {value}}}")
    with pytest.warns(Doubt, match="'y'.*`missing`"):
        call("check", "study.yaml")


def test_check_tries_again_after_a_failure(tmp_path):
    bench = Bench(tmp_path, "return {'y': float((HERE / 'data').read_text())}")
    with pytest.raises(GaspError, match="trial run failed: FileNotFoundError"):
        call("check", "study.yaml")
    bench.write("data", "4")
    assert "y: 4" in call("check", "study.yaml")


def test_results_are_found_from_another_folder(tmp_path):
    Bench(tmp_path / "elsewhere").run()
    assert "0 simulator runs would start." in call("run", "elsewhere/study.yaml", "-n")


def test_a_users_files_are_never_taken_for_results(tmp_path):
    bench = Bench(tmp_path)
    bench.write("figures/mine.txt", "")
    with pytest.raises(GaspError, match="holds figures, which gasp did not write"):
        call("run", "study.yaml", "--results", ".")
    bench.run()
    with pytest.raises(GaspError, match="would be overwritten"):
        call("analyze", "results/test/design.csv", "--outputs", "b", "--results", "results/test")


def test_analyze_has_a_flag_for_every_key_of_data(monkeypatch):
    plans = []
    for name in ("my runs.v2.csv.gz", "t.csv"):
        Path(name).touch()
    monkeypatch.setattr(commands, "run_study", lambda plan, _: plans.append(plan))
    flags = [
        "--outputs",
        'a, "b,c"',
        "--field",
        "f=day*",
        "--test",
        "t.csv",
        "--decimal",
        "comma",
        "--header",
        0,
    ]
    call("analyze", "my runs.v2.csv.gz", *flags, "--preset", "gasp", "--nugget", "1e-6", "--missing", "-9999")
    [plan] = plans
    assert plan.results.root == Path("results/my runs.v2")
    assert plan.study.data == Data(
        table="my runs.v2.csv.gz",
        outputs=["a", "b,c"],
        fields={"f": "day*"},
        test_table="t.csv",
        decimal=",",
        header=0,
        missing="-9999",
    )
    assert (plan.study.emulator.preset, plan.study.emulator.nugget) == ("gasp", 1e-6)
    [analyze] = [
        command.callback for command in app.registered_commands if command.callback.__name__ == "analyze"
    ]
    assert set(Data.model_fields) <= set(analyze.__annotations__)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("init x --example spil", "Did you mean 'spill'"),
        ("run absent.yaml", "absent.yaml"),
        ("run absent.yaml -- --config a=1", "gasp sets Snakemake's --config itself"),
        ("analyze r.csv", "--outputs"),
        ("analyze r.csv --outputs y --preset robust_gasp", "--preset.*Did you mean 'robustgasp'"),
        ("analyze absent.csv --outputs y", "absent.csv"),
        ("analyze r.csv --field day", "give each field its own name"),
        ("predict . new.csv -o out.csv", "holds no emulators"),
    ],
)
def test_a_wrong_command_gets_its_remedy(arguments, message):
    with pytest.raises(GaspError, match=message):
        call(*arguments.split())


def test_cluster_jobs_hold_only_unfinished_runs_and_ask_for_their_time(tmp_path):
    bench = Bench(tmp_path)
    bench.set_simulator(
        runs_per_job=2, timeout="30m", retries=1, resources={"threads": 2, "executor": {"gpu": 1}}
    )
    assign_runs(plan := bench.plan(), [1, 4, 5], Execution(profile="slurm"))
    assert plan.batches == [[1, 4], [5]]
    assert plan.job_resources() == {"runtime": 2 * 60 + 5, "gpu": 1}
    assign_runs(plan, [1, 4, 5], Execution(cores=5))
    assert plan.batches == [[1, 4, 5], [1, 4, 5]]


def test_snakemakes_config_may_be_the_study_itself(tmp_path):
    bench = Bench(tmp_path / "sub")
    from_file = Plan.from_config(bench.settings, [bench.folder / "study.yaml"])
    assert from_file.digests == bench.plan().digests
    inline = bench.settings | {"simulator": {"python": "sub/model.py:simulate"}, "results": "out"}
    plan = Plan.from_config(json.loads(json.dumps(inline)))
    assert (plan.results.root, len(plan.batches)) == (Path("out"), 10)


@pytest.mark.parametrize(
    ("settings", "message", "calls"),
    [
        ({"outputs": {"y": {"emulator": {"trend": "~ a + zz"}}}}, "outputs.y.emulator: .*'zz'", 0),
        ({"emulator": {"log_inputs": ["c"]}}, "`log_inputs` names 'c'", 0),
        ({"emulator": {"process": ["a"], "kernel": {"b": "gaussian"}}}, "`kernel` names 'b'", 0),
        ({"emulator": {"ranges": [1, 2, 3]}}, "3 entries", 0),
        ({"emulator": {"nugget": True}}, "`estimate`", 0),
        ({"design": {"replicates": True}}, "not true or false", 0),
        ({"emulator": {"transform": "log"}}, "log transform cannot take -", 1),
        ({"analysis": {"cell_weights": {"y": "area"}}}, "names 'area'", 1),
    ],
)
def test_check_finds_what_would_fail_only_after_every_run(tmp_path, settings, message, calls):
    bench = Bench(tmp_path, "return {'y': -1 - a}", **settings)
    with pytest.raises(GaspError, match=message):
        call("check", "study.yaml")
    assert len(bench.calls) == calls


def test_status_quotes_a_failed_runs_last_words(tmp_path):
    body = "if a > 0.9: print('solver diverged', file=sys.stderr, flush=True); os._exit(1)\nreturn {'y': a}"
    Bench(tmp_path, body).run()
    assert "whose log ends: solver diverged" in call("status", "study.yaml")
