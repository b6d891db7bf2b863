"""After any sequence of edits a study gives what a fresh folder gives, and has paid for no run twice."""

import json
import random
import shutil
import sys

import pytest
import studies
import xarray as xr
from promises.in_process import command
from studies import Bench

from gasp.study.execution.status import outdated_steps

KERNELS = ["matern_3_2", "matern_5_2"]
MODEL = """\
import sys
from pathlib import Path

HERE = Path(__file__).parent
sys.path[:0] = [str(HERE / "src"), str(HERE.parent / "lib")]
import physics


def simulate(a, b):
    with open(HERE / "calls", "a") as calls:
        print(a, b, file=calls)
    table = sum(float(path.read_text()) for path in HERE.glob("tables/*.dat"))
    Path("out").write_text(repr(physics.law(a, b) + {factor} * table * a))
    return dict(z=a * b + table * b)


if __name__ == "__main__":
    Path("out.json").write_text(__import__("json").dumps(simulate(*map(float, sys.argv[1:]))))
"""
READER = """\
from pathlib import Path
import units

def read(path):
    return float(path.read_text()) * float(Path(__file__).with_name("gain").read_text()) + units.ZERO + {}
"""


class World:
    """A study, and the edits that a user may make to it. Values come from a few, so that they recur."""

    def __init__(self, folder, seed):
        self.random, self.bench = random.Random(seed), Bench(folder / "project" / "study")
        self.edits = [getattr(self, name) for name in dir(self) if name.startswith("edit_")]

    def digit(self):
        return self.random.randint(1, 3)

    def file(self, name):
        return self.bench.folder / name

    def some(self, pattern, count=1):
        return self.random.sample(sorted(self.bench.folder.glob(pattern)), count)

    def edit_the_emulator(self):
        self.bench.set(emulator={"preset": "robustgasp", "kernel": self.random.choice(KERNELS)})

    def edit_one_outputs_emulator(self):
        own = self.random.choice([None, {"preset": "gasp"}, {"kernel": KERNELS[0]}])
        outputs = self.bench.settings["outputs"]
        self.bench.set(outputs=outputs | {"y": outputs["y"] | {"emulator": own}})

    def edit_a_threshold(self):
        self.bench.set(analysis={"thresholds": {"y": [self.digit()]}})

    def edit_a_range(self):
        self.bench.set(inputs={"a": [0, self.digit()], "b": [0, 1]})

    def edit_by_moving_the_project(self):
        project = self.bench.folder.parent
        self.bench.folder = project.rename(project.with_name(f"{project.name}+")) / "study"

    def edit_by_deleting_a_result(self):
        self.some("results/test/**/[dey]*.[cn]*[cv]")[0].unlink()


class Simulated(World):
    def __init__(self, folder, seed):
        super().__init__(folder, seed)
        is_function = seed % 2 == 0
        self.bench.set(
            design={"file": "points.csv"},
            simulator={"python": "model.py:simulate"}
            if is_function
            else {"command": "python -B {study}/model.py {a} {b}"},
            outputs={"y": {"file": "out", "python": "read.py:read"}},
        )
        self.z = {} if is_function else {"file": "out.json"}
        self.points = [(self.random.random(), self.random.random()) for _ in range(8)]
        for edit in self.edits:
            if "_by_" not in edit.__name__:
                edit()

    def simulator(self):
        """All that a run's result depends on beside its point."""
        physics = "src/physics.py" if self.file("src/physics.py").exists() else "../lib/physics.py"
        tables = sorted(f"tables/{path.name}" for path in self.file("tables").glob("*.dat"))
        return tuple((name, self.file(name).read_text()) for name in ["model.py", physics, *tables])

    def law(self, name):
        self.bench.write(name, f"def law(a, b): return {self.digit()} * a + b * b")

    def edit_the_model(self):
        self.bench.write("model.py", MODEL.format(factor=self.digit()))

    def edit_a_module_beside_the_study(self):
        self.law("../lib/physics.py")

    def edit_an_unused_namesake(self):
        self.law("old/physics.py")

    def edit_by_hiding_the_module_or_not(self):
        if self.file("src/physics.py").exists():
            self.file("src/physics.py").unlink()
        else:
            self.law("src/physics.py")

    def edit_a_table(self):
        self.bench.write(f"tables/{self.digit()}.dat", str(self.digit()))

    def edit_by_renaming_a_table(self):
        (path,) = self.some("tables/*")
        path.rename(path.with_suffix(".off" if path.suffix == ".dat" else ".dat"))

    def edit_the_reader(self):
        self.bench.write("read.py", READER.format(self.digit()))

    def edit_the_readers_module(self):
        self.bench.write("units.py", f"ZERO = {self.digit()}")

    def edit_the_readers_data(self):
        self.bench.write("gain", str(self.digit()))

    def edit_the_points(self):
        rows = self.random.sample(self.points, 6)
        self.bench.write("points.csv", "a,b\n" + "".join(f"{a},{b}\n" for a, b in rows))

    def edit_the_outputs(self):
        y = self.bench.settings["outputs"]["y"]
        self.bench.set(
            outputs={"y": y} | self.random.choice([{}, {"z": self.z}, {"z": self.z | {"units": "m"}}])
        )


class Existing(World):
    def __init__(self, folder, seed):
        super().__init__(folder, seed)
        del self.bench.settings["simulator"], self.bench.settings["design"]
        data = {"table": "runs.csv", "id": "run", "output_file": "case{run}/out.json", "outputs": ["y"]}
        self.bench.set(data=data)
        self.rows = [[run, self.random.random(), self.random.random()] for run in range(10, 22)]
        for run, a, b in self.rows[:-1]:
            self.bench.write(f"case{run}/out.json", json.dumps({"y": round(3 * a + b, 3)}))
        self.edit_the_table()

    def simulator(self):
        return None

    def edit_the_table(self):
        self.random.choice(self.rows)[2] = self.random.random()
        self.bench.write("runs.csv", "run,a,b\n" + "".join("{},{},{}\n".format(*row) for row in self.rows))

    def edit_a_runs_file(self):
        self.some("case*/out.json")[0].write_text(json.dumps({"y": round(self.random.random(), 3)}))

    def edit_by_swapping_two_runs(self):
        one, other = self.some("case*", 2)
        spare = one.rename(self.file("spare"))
        other.rename(one)
        spare.rename(other)

    def edit_by_renumbering_a_run(self):
        free = [path for run, *_ in self.rows if not (path := self.file(f"case{run}")).exists()]
        self.some("case*")[0].rename(free[0])

    def edit_by_deleting_a_run(self):
        if len(list(self.bench.folder.glob("case*"))) > 9:
            shutil.rmtree(self.some("case*")[0])


def in_process(folder, last):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr(sys, "path", sys.path.copy())
        patch.setattr(sys, "dont_write_bytecode", True)
        command(f"run study.yaml --cores 1 --results results/test -- {last}")


def through_snakemake(folder, last):
    studies.gasp("run", "study.yaml", "--cores", 1, "--results", "results/test", "--", last, cwd=folder)


def check(world, edits, last, run, scratch):
    bench, paid = world.bench, set()
    # Every kind of edit comes once before any comes again.
    order = [edit for _ in range(edits) for edit in world.random.sample(world.edits, len(world.edits))]
    for number, edit in enumerate([lambda: None, *order[:edits]]):
        edit()
        story, before = [one.__name__ for one in order[:number]], len(bench.calls)
        run(bench.folder, last)
        for call in bench.calls[before:]:
            assert (world.simulator(), call) not in paid, story
            paid.add((world.simulator(), call))
        assert last not in outdated_steps(bench.plan()), story

        fresh = scratch / str(number) / "study"
        shutil.copytree(bench.folder.parent, fresh.parent, ignore=shutil.ignore_patterns("results"))
        in_process(fresh, last)
        for path in (expected := fresh / "results/test").glob("**/*.nc"):
            if not (name := path.relative_to(expected)).parts[0].startswith((".", "emulators")):
                assert xr.load_dataset(bench.results / name).equals(xr.load_dataset(path)), (name, story)
        units = [
            xr.load_dataset(root / "ensemble.nc").get("z", xr.DataArray()).attrs
            for root in (bench.results, expected)
        ]
        assert units[0] == units[1], story


@pytest.mark.parametrize(("kind", "last"), [(Simulated, "gather"), (Existing, "import_runs")])
def test_a_few_edits(tmp_path, kind, last):
    check(kind(tmp_path, seed=0), 5, last, in_process, tmp_path / "fresh")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("kind", [Simulated, Existing])
def test_many_edits(tmp_path, kind, seed):
    check(kind(tmp_path, seed), 20, "distribution", in_process, tmp_path / "fresh")


@pytest.mark.slow
def test_edits_through_snakemake(tmp_path):
    check(Simulated(tmp_path, seed=4), 6, "validate", through_snakemake, tmp_path / "fresh")
