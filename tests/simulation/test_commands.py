"""Any program as a simulator."""

import json
import sys

import psutil
import pytest
from studies import Bench, wait_for

from gasp import GaspError
from gasp.simulation.placeholders import fill, fill_command
from gasp.simulation.running.workspace import Template

ECHO = """\
    import json, os, sys
    seen = {"arguments": sys.argv[1:], "mode": os.environ.get("MODE"), "stdin": sys.stdin.buffer.read().hex()}
    seen["threads"] = os.environ["OMP_NUM_THREADS"]
    json.dump({"y": 1, "python": sys.prefix, **seen}, open("out.json", "w"))
"""


def command_bench(folder, script, command="python {study}/script.py", **simulator):
    bench = Bench(folder, design={"runs": 3}, outputs={"y": {"file": "out.json"}})
    bench.write("script.py", script)
    bench.set(simulator={"command": command, **simulator})
    return bench


def test_values_reach_the_program_whole_and_never_as_code(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "/usr/bin:/bin")
    label = "two words; touch made $(touch made) {a}"
    bench = command_bench(
        tmp_path / "dossier d'été",
        ECHO,
        "python {study}/script.py --a={a} {b:.2f} {label} {n} {steps} {{x}}",
        parameters={"steps": 5},
        environment={"MODE": "{steps} steps"},
    )
    extra = {"label": {"value": label}, "n": {"range": [1, 9], "integer": True}}
    bench.set(inputs=bench.settings["inputs"] | extra)
    bench.run()
    for record in bench.records():
        seen, given = json.loads((record.folder / "out.json").read_text()), record.inputs
        assert float(seen["arguments"][0].removeprefix("--a=")) == given["a"]
        assert seen["arguments"][1:] == [f"{given['b']:.2f}", label, f"{given['n']:d}", "5", "{x}"]
        assert (seen["mode"], seen["threads"], seen["python"]) == ("5 steps", "1", sys.prefix)
    assert not list(tmp_path.rglob("made"))


def test_text_is_kept_out_of_a_shell_that_the_user_calls():
    assert fill_command(["sh", "-c", "run {a} ${HOME}"], {"a": -1e-5})[2] == "run -1e-05 ${HOME}"
    assert fill_command(["sh", "-c", 'run "$1"', "sh", "{a}"], {"a": "x; y"})[4] == "x; y"
    with pytest.raises(GaspError, match="read by the shell as code"):
        fill_command(["bash", "-e", "-c", "run {a}"], {"a": "x; y"})
    with pytest.raises(GaspError, match="not an input"):
        fill("{a.__class__}", {"a": 1.0})


def test_templates_copies_and_links_are_laid_out_in_the_run(tmp_path):
    bench = command_bench(
        tmp_path,
        ECHO,
        templates={"in/deck.txt": "deck.j2"},
        copy=["tables"],
        link="mesh.bin",
        stdin="mesh.bin",
        parameters={"k": 2},
    )
    (tmp_path / "deck.j2").write_bytes(b"caf\xe9 {{ a }}\r\n{{ inputs['b'] * k }}\r\n")
    bench.write("tables/t.txt", "table")
    bench.write("mesh.bin", "mesh")
    bench.run()
    for record in bench.records():
        a, b = record.inputs.values()
        assert (record.folder / "in/deck.txt").read_bytes() == f"café {a!r}\r\n{2 * b!r}\r\n".encode(
            "latin-1"
        )
        assert (record.folder / "tables/t.txt").read_text() == "table"
        assert (record.folder / "mesh.bin").readlink() == tmp_path / "mesh.bin"
        assert json.loads((record.folder / "out.json").read_text())["stdin"] == b"mesh".hex()


@pytest.mark.parametrize("text", ["{{ a.__class__.__mro__ }}", "{{ inputs.c }}", "{% include 'other' %}"])
def test_a_template_sees_only_the_values(tmp_path, text):
    (tmp_path / "t").write_text(text)
    with pytest.raises(GaspError, match="cannot be filled in"):
        Template(tmp_path / "t").render({"a": 1.0}, {"a": 1.0})


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lets a process adopt detached descendants")
def test_a_time_limit_ends_the_whole_tree(tmp_path):
    body = """
        if a > 0.9:
            subprocess.run(["sh", "-c", "trap '' TERM; setsid sleep 600 & echo $! > pids"])
            subprocess.run(["sh", "-c", "echo $$ >> pids; echo busy; exec sleep 600"])
        return {"y": a}
    """
    bench = Bench(tmp_path, body)
    bench.set_simulator(timeout="1.5s")
    assert bench.run() == 10
    [late] = [record for record in bench.records() if not record.ok]
    assert (late.reason, late.log_tail) == ("timed out after 1.5 s", "busy")
    pids = [int(pid) for pid in (late.folder / "pids").read_text().split()]
    assert len(pids) == 2
    wait_for(
        lambda: not any(psutil.pid_exists(p) and psutil.Process(p).status() != "zombie" for p in pids), 10
    )


def test_retries_start_clean_and_keep_the_earlier_try(tmp_path):
    body = """
        assert not Path("scratch").exists()
        Path("scratch").touch()
        if not (HERE / "tried").exists():
            (HERE / "tried").touch()
            raise RuntimeError("licence server down")
        return {"y": a}
    """
    bench = Bench(tmp_path, body)
    bench.set_simulator(retries=2)
    assert bench.run() == 11
    assert [(record.ok, record.tries) for record in bench.records()] == [(True, 2)] + 9 * [(True, 1)]
    [earlier] = bench.results.glob("runs/*/earlier/*/stderr.log")
    assert "licence server down" in earlier.read_text()


def test_each_replicate_has_its_own_lasting_seed(tmp_path):
    bench = Bench(
        tmp_path, "return {'y': seed}", "a, b, seed", design={"runs": 4, "replicates": 2, "test_runs": 1}
    )
    assert bench.run() == 9
    seeds = set(bench.ensemble().y.values)
    assert len(seeds) == 9 and all(0 < seed < 2**31 for seed in seeds)
    assert len(set(bench.calls)) == 5
    bench.set(design={"runs": 4, "replicates": 3, "test_runs": 1})
    assert bench.run() == 4
    assert seeds < set(bench.ensemble().y.values)


@pytest.mark.parametrize(
    ("simulator", "message"),
    [
        ({"command": "no-such-solver {a}"}, "'no-such-solver' cannot be started"),
        ({"python": "model.py:simulat"}, "cannot be loaded.*simulat"),
        ({"python": "model.py:simulate", "parameters": {"c": 1}}, "unexpected keyword argument 'c'"),
    ],
)
def test_a_simulator_that_cannot_start_fails_no_run(tmp_path, simulator, message):
    bench = Bench(tmp_path, simulator=simulator, outputs={"y": {"file": "out.json"}})
    with pytest.raises(GaspError, match=message):
        bench.run()
    assert bench.records() == []
