"""Environment modules and containers around a command."""

import json
import os

import pytest
from studies import Bench, require, skip_or_fail

from gasp import GaspError

OUTPUTS = {"y": {"pattern": "y=(.+)"}}


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Offers the module solver/2, whose PYTHONHOME would break any Python of ours."""
    if not os.path.exists("/usr/share/modules/init/bash"):
        skip_or_fail("environment-modules is not installed")
    bench = Bench(tmp_path, design={"runs": 3}, outputs=OUTPUTS)
    bench.write("bin/solver", '#!/bin/sh\necho "y=$1$DIGIT$UNWANTED"')
    (tmp_path / "bin/solver").chmod(0o755)
    settings = "setenv DIGIT 7\nsetenv PYTHONHOME /nowhere\nunsetenv UNWANTED"
    bench.write("modules/solver/2", f"#%Module\nprepend-path PATH {tmp_path}/bin\n{settings}\n")
    monkeypatch.setenv("MODULESHOME", "/usr/share/modules")
    monkeypatch.setenv("MODULEPATH", str(tmp_path / "modules"))
    monkeypatch.setenv("UNWANTED", "text")
    return bench


def test_a_module_provides_the_program_and_its_variables(site):
    site.set(simulator={"command": "solver {a:.0f}", "modules": "solver/2"})
    site.run()
    runs = site.ensemble()
    assert runs.y.equals(10 * runs.a.round() + 7)


def test_a_module_that_does_not_load_fails_no_run(site):
    site.set(simulator={"command": "solver {a}", "modules": ["solver/2", "solvr"]})
    with pytest.raises(GaspError, match=r"(?s)module load solver/2 solvr` failed.*Unable to locate"):
        site.run()
    assert site.records() == []


@pytest.mark.parametrize("name", ["gcc; touch made", "$(touch made)", "--force", "gcc hdf5"])
def test_a_modules_name_cannot_be_code(tmp_path, name):
    with pytest.raises(GaspError, match="not the name of a module"):
        Bench(tmp_path, simulator={"python": "model.py:simulate", "modules": [name]}).plan()


def test_a_container_gets_the_runs_folder_and_whole_values(tmp_path):
    require("bwrap")
    label = "two words; $(touch made)"
    bench = Bench(tmp_path / "l'étude", design={"runs": 3}, outputs={"y": {"file": "out.json"}})
    bench.write("image/solver", """#!/bin/sh\nprintf '{"y": %s, "label": "%s"}' "$1" "$2" > /work/out.json""")
    (bench.folder / "image/solver").chmod(0o755)
    system = "--ro-bind /usr /usr --symlink usr/bin /bin --symlink usr/lib /lib --symlink usr/lib64 /lib64"
    container = f"bwrap {system} --ro-bind {{study}}/image /opt --bind {{run_folder}} /work"
    bench.set(
        simulator={"container": container, "command": "/opt/solver {a} {x}", "parameters": {"x": label}}
    )
    bench.run()
    for record in bench.records():
        assert json.loads((record.folder / "out.json").read_text()) == {
            "y": record.inputs["a"],
            "label": label,
        }


def test_text_is_kept_out_of_a_shell_in_the_container(tmp_path):
    simulator = {
        "container": "sh -c 'exec \"$@\"' sh",
        "command": "sh -c 'echo {x}'",
        "parameters": {"x": "a;b"},
    }
    with pytest.raises(GaspError, match="read by the shell as code"):
        Bench(tmp_path, simulator=simulator, outputs=OUTPUTS).run()


def test_another_module_or_image_is_another_simulator_but_more_tasks_are_not(tmp_path):
    simulator = {
        "command": "solver {tasks}",
        "container": "apptainer exec {study}/solver.sif",
        "modules": "a/1",
    }
    bench = Bench(tmp_path, simulator=simulator, outputs=OUTPUTS)
    bench.write("solver.sif", "one")
    versions = [bench.plan().versions[0]]
    bench.set_simulator(resources={"tasks": 8, "nodes": 2, "gpus": 1}, max_job_time="2h")
    assert bench.plan().versions == versions
    bench.set_simulator(modules="a/2")
    versions += bench.plan().versions
    bench.write("solver.sif", "two")
    assert len({*versions, *bench.plan().versions}) == 3
