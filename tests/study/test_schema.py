import json

import jsonschema
import pytest
from studies import ROOT, Bench

from gasp import GaspError
from gasp.io.yaml import load_yaml
from gasp.study.config.reference import documents, json_schema
from gasp.study.config.schema import load_study, restore_study

FAULTY = """\
sed: 3
runs: 4
inputs:
  mass: {rnage: [7, 13]}
  d: [1, 3]
  d: [1, 4]
design: {runs: many}
simulator:
  command: python {study}/modle.py --mass {mas}
  timeout: 3 weeks
  templates: [deck.j2]
outputs:
  peak: {file: r.json, colum: 3}
  c: {file: a.csv, grid: {t: {start: 0, stpo: 3, count: 4}}}
emulator: {preset: robustgsp}
analysis: {thresholds: {peek: [1]}}
"""


def test_all_mistakes_are_listed_together_with_line_and_suggestion(tmp_path):
    bench = Bench(tmp_path)
    bench.write("study.yaml", FAULTY)
    bench.write("deck.j2", "{{ masss }}")
    with pytest.raises(GaspError) as raised:
        load_study(tmp_path / "study.yaml")
    expected = [
        ("line 1, sed:", "'seed'?"),
        ("line 2, runs:", "under `design:`"),
        ("line 4, inputs.mass.rnage:", "'range'?"),
        ("line 6:", "already given on line 5"),
        ("line 7, design.runs:", "a whole number, but this is 'many'"),
        ("line 9, simulator.command:", "'mass'?"),
        ("line 9, simulator.command:", "'model.py'?"),
        ("line 10, simulator.timeout:", "like 90s"),
        ("line 11, simulator.templates:", "'mass'?"),
        ("line 13, outputs.peak.colum:", "'column'?"),
        ("line 14, outputs.c.grid.t.stop:", "needed"),
        ("line 14, outputs.c.grid.t.stpo:", "'stop'?"),
        ("line 15, emulator.preset:", "'robustgasp'?"),
        ("line 16, analysis.thresholds.peek:", "'peak'?"),
    ]
    heading, *lines = str(raised.value).split("\n  ")
    assert heading.endswith("study.yaml has 14 mistakes:")
    for line, (place, remedy) in zip(lines, expected, strict=True):
        assert line.startswith(place) and remedy in line


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"name": "../up"}, "free of slashes"),
        ({"format": 2}, "Upgrade gaspflow"),
        ({"simulator": None}, "either a `simulator`"),
        ({"data": {"table": "r.csv", "outputs": "y"}}, "and not both"),
        ({"inputs": {"a": {"value": 1}}}, "an input that varies"),
        ({"inputs": {"y": [0, 1]}}, "An input has this name too"),
        ({"design": {"runs": 10**9}}, "100000"),
        ({"design": {"runs": 5, "file": "model.py"}}, "sets the runs itself"),
        ({"design": {"file": "points.csv"}}, "points.csv does not exist"),
        ({"simulator": {"command": "python model.py"}}, r"Write \{study\}/model.py"),
        ({"simulator": {"command": "solver {a} > out"}}, "without a shell"),
        ({"simulator": {"command": "solver 'open"}}, "cannot be split"),
        ({"simulator": {"command": "solver"}}, "Say where to read it"),
        ({"simulator": {"python": "model.py"}}, "names no function"),
        ({"simulator": {"python": "model.py:f", "copy": {"../x": "model.py"}}}, "inside the run's folder"),
        ({"simulator": {"python": "model.py:f", "parameters": {"a": 1}}}, "This name is taken"),
        ({"outputs": {"y": {"file": "../shared.json"}}}, "shared by all runs"),
        ({"outputs": {"y": {"pattern": "peak"}}}, "brackets around the number"),
        ({"outputs": {"y": {"file": "f", "key": "k", "column": "c"}}}, "`column` does not go with"),
        (
            {"outputs": {"y": {"emulator": {"theta": 1}}}, "emulator": {"ranges": 1}},
            "outputs.y.emulator: give",
        ),
    ],
)
def test_refuses(tmp_path, edit, message):
    with pytest.raises(GaspError, match=message):
        Bench(tmp_path, **edit).plan()


@pytest.mark.parametrize("junk", [None, 3, "text", [], [1, {}], {"x": []}, {"names": ["a"], "bounds": 1}])
def test_any_value_anywhere_is_accepted_or_explained(tmp_path, junk):
    schema, bench = json_schema(), Bench(tmp_path)
    base = bench.settings
    edits = [{key: junk} for key in schema["properties"]]
    edits += [
        {"simulator": base["simulator"] | {key: junk}} for key in schema["$defs"]["Simulator"]["properties"]
    ]
    edits += [{"outputs": {"y": {key: junk}}} for key in schema["$defs"]["Output"]["properties"]]
    refused = 0
    for edit in edits:
        bench.write("study.yaml", json.dumps(base | edit))
        try:
            load_study(tmp_path)
        except GaspError as error:
            refused += 1
            assert "study.yaml" in str(error)
    assert refused > 5


@pytest.mark.parametrize(
    ("text", "seconds"), [(90, 90), ("90", 90), ("1.5m", 90), ("2h 30min", 9000), ("1:30:00", 5400)]
)
def test_times(tmp_path, text, seconds):
    (bench := Bench(tmp_path)).set_simulator(timeout=text)
    assert load_study(tmp_path).simulator.timeout == seconds
    assert bench.plan().study.folder == tmp_path


def test_an_outputs_emulator_overrides_only_what_it_names(tmp_path):
    Bench(tmp_path, outputs={"y": {"emulator": {"nugget": "estimate"}}, "z": None})
    study = load_study(tmp_path)
    assert study.emulator_for("y").given() == {"preset": "robustgasp", "nugget": "estimate"}
    assert study.emulator_for("z").given() == {"preset": "robustgasp"}


def test_inputs_of_existing_runs_may_leave_their_range_to_the_data(tmp_path):
    (tmp_path / "old runs.yaml").write_text("data: {table: r.csv, outputs: y}\ninputs: {x: {units: m}}")
    study = load_study(tmp_path / "old runs.yaml")
    assert (study.name, study.settings()["inputs"]) == ("old runs", {"x": {"units": "m"}})


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/*/study.yaml")), ids=lambda path: path.parent.name)
def test_examples_fit_the_json_schema_and_survive_being_handed_to_a_job(path):
    settings, study = load_yaml(path).data, load_study(path)
    jsonschema.validate(settings, json_schema())
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(settings | {"design": {"run": 3}}, json_schema())
    assert restore_study(json.loads(json.dumps(study.settings())), study.folder) == study


def test_the_reference_and_the_json_schema_are_current():
    for name, text in documents().items():
        assert (ROOT / "docs" / name).read_text(encoding="utf-8") == text, "run `make docs`"


@pytest.mark.parametrize(
    ("inputs", "design", "over"),
    [
        (10, {"replicates": 1000}, {"replicates": 1000, "test_runs": 1}),
        (2, {"runs": 20, "test_runs": 99_980}, {"runs": 21, "test_runs": 99_980}),
        (2, {"adapt": {"max_runs": 100_000}}, {"adapt": {"max_runs": 100_000}, "test_runs": 1}),
    ],
)
def test_every_kind_of_run_counts_towards_the_limit(tmp_path, inputs, design, over):
    bench = Bench(tmp_path, inputs={f"x{number}": [0, 1] for number in range(inputs)}, design=design)
    load_study(tmp_path)
    bench.set(design=over)
    with pytest.raises(GaspError, match="100,001 runs"):
        load_study(tmp_path)


def test_the_limits_hold_for_a_design_file_and_for_the_inputs(tmp_path):
    bench = Bench(tmp_path, design={"file": "points.csv", "replicates": 1000, "test_runs": 99})
    bench.write("points.csv", "a,b,run_is_test\n" + "".join(f"{n / 200},0.5,{n < 2}\n" for n in range(102)))
    with pytest.raises(GaspError, match="100,101 runs"):
        bench.run()
    bench.set(inputs={f"x{number}": [0, 1] for number in range(1001)})
    with pytest.raises(GaspError, match="1,001 inputs"):
        load_study(tmp_path)
