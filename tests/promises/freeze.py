"""Fill a release's folder, with that release's own Python. README.md says how."""

import contextlib
import json
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from promises import surface

import gasp

LEFT_OUT = shutil.ignore_patterns("figures", "report.html", "logs", ".snakemake", "__pycache__", "calls")
COMMANDS = {
    "function": ["run study.yaml --cores 1", "predict results/beam points.csv -o predicted.nc"],
    "command": ["run study.yaml --cores 1 -- gather"],
    "adaptive": ["run study.yaml --cores 1"],
    "existing": [
        "analyze runs.csv --outputs peak --cores 1",
        "predict results/runs points.csv -o predicted.nc",
    ],
}


def command(line):
    program = Path(sys.executable).with_name("gasp")
    return subprocess.run([program, *shlex.split(line)], stdout=subprocess.PIPE, text=True, check=True).stdout


def anonymise(kept, study):
    """Replace this machine's name and paths in the text files, and refuse to keep any elsewhere."""
    places = {str(study): "/study", sys.prefix: "/venv", str(Path(gasp.__file__).parents[1]): "/gasp"}
    for path in [path for path in kept.rglob("*") if path.is_file()]:
        if path.suffix == ".nc":
            text = json.dumps(xr.load_dataset(path).to_dict(), default=str) + path.read_text("latin-1")
            assert not any(place in text for place in places), path
            continue
        content = re.sub(rb'"host": ?"[^"]*"', b'"host": "host"', path.read_bytes())
        for place, neutral in places.items():
            content = content.replace(place.encode(), neutral.encode())
        path.write_bytes(content)


def store(release, scratch):
    for name, lines in COMMANDS.items():
        kept = release / "stored" / name
        assert not (kept / "results").exists(), f"{kept} is frozen already"
        with contextlib.chdir(study := shutil.copytree(kept, scratch / name)):
            for line in lines:
                command(line)
        anonymise(shutil.copytree(study, kept, ignore=LEFT_OUT, dirs_exist_ok=True), study)


def store_emulators(release):
    """Each with what it predicts, for a new run and for the simulator's mean."""
    made, folder = runpy.run_path(release / "emulators.py"), release / "stored" / "emulators"
    folder.mkdir()
    predicted = {"points": made["POINTS"]}
    for name, emulator in made["fits"]().items():
        emulator.save(folder / f"{name}.nc")
        both = [emulator.predict(made["POINTS"], noise=noise) for noise in (True, False)]
        predicted[name] = [[one[key] for key in ("mean", "sd", "lower", "upper")] for one in both]
    np.savez(folder / "predicted.npz", **predicted)


def main(release):
    assert release.name == f"release-{gasp.__version__}"
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        results = runpy.run_path(release / "library.py")["main"](Path.cwd())
        runpy.run_path(release / "commands.py")["main"](command)
        store(release, Path.cwd())
        store_emulators(release)
        lines = {*surface.of_library(), *surface.of_command(), *surface.of_study_file()}
        lines |= {*surface.of_results(results), *surface.of_folder(Path("function/results/beam"))}
    (release / "surface.txt").write_text("".join(f"{line}\n" for line in sorted(lines)))


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
