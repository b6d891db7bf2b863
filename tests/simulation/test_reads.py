"""A simulator or a reader is all that it read, however it came by the files."""

import os
import shutil

import pytest
import xarray as xr
from studies import Bench

from gasp import GaspError

WAYS = {
    "a name that is computed": "open(HERE / 'data' / ('gai' + 'n')).read()",
    "a program's argument": "subprocess.check_output(['cat', str(HERE) + '/data/gai' + 'n'])",
    "another Python": "subprocess.check_output([sys.executable, HERE / 'child.py'])",
    "a folder's listing": "len(os.listdir(HERE / 'data'))",
}


def small(folder, body, **settings):
    bench = Bench(folder, body, design={"runs": 3}, **settings)
    bench.write("data/gain", "1")
    return bench


@pytest.mark.parametrize("way", WAYS)
def test_a_simulators_data_count_and_count_again_when_they_are_put_back(tmp_path, way):
    bench = small(tmp_path, f"return {{'y': a * float({WAYS[way]})}}")
    bench.write("child.py", "print(open(__file__.replace('child.py', 'data/gai' + 'n')).read())")
    bench.run()
    bench.write("data/gain", "2")
    bench.write("data/other", "")
    assert bench.run() == 3
    assert list(bench.ensemble().y) == list(2 * bench.ensemble().a)
    bench.write("data/gain", "1")
    (tmp_path / "data/other").unlink()
    assert bench.plan().known_versions().count_finished(bench.plan().versions[0]) == 3
    assert bench.run() == 0 and list(bench.ensemble().y) == list(bench.ensemble().a)


def test_a_netcdf_file_counts_although_python_does_not_open_it(tmp_path):
    bench = small(
        tmp_path, "import netCDF4\nreturn {'y': a * netCDF4.Dataset(HERE / 'data' / 'bed.nc')['k'][...]}"
    )
    xr.Dataset({"k": 1.0}).to_netcdf(tmp_path / "data/bed.nc")
    bench.run()
    xr.Dataset({"k": 2.0}).to_netcdf(tmp_path / "data/bed.nc")
    assert not bench.plan().is_current("gather")


def test_what_a_simulator_writes_is_no_part_of_it(tmp_path):
    body = """
        if not (HERE / "cache").exists():
            (HERE / "cache").write_text("1")
        subprocess.run(f"echo {a} > {HERE}/scratch", shell=True)
        return {"y": float((HERE / "cache").read_text()) * float((HERE / "scratch").read_text())}
    """
    bench = small(tmp_path, body)
    bench.run()
    bench.set(design={"runs": 4})
    assert bench.run() == 1
    for name in ("cache", "scratch"):
        (tmp_path / name).unlink()
    assert bench.plan().is_current("gather")


def test_a_harmless_edit_can_be_declared_and_a_later_one_is_seen_even_without_the_runs(tmp_path):
    bench = small(tmp_path, f"return {{'y': a * float({WAYS['a name that is computed']})}}")
    bench.run()
    (first,) = bench.plan().versions
    bench.write("data/gain", "1.0")
    assert bench.plan().known_versions().differences(first) == ["data/gain"]
    assert bench.run(same_as=first) == 0
    shutil.rmtree(bench.results / "runs")
    assert bench.plan().runs_are_cleared
    bench.write("data/gain", "2")
    assert bench.run() == 3


def test_a_run_that_read_an_edited_file_is_not_mixed_with_the_others(tmp_path):
    # The shell stands for a user who edits the file during the second run.
    body = """
        if len((HERE / "calls").read_text().splitlines()) == 2:
            subprocess.run("echo 2 | tee data/gai?", shell=True, cwd=HERE)
        return {"y": a * float((HERE / "data/gain").read_text())}
    """
    bench = small(tmp_path, body)
    with pytest.raises(GaspError, match="gain changed while the study ran"):
        bench.run()
    bench.write("data/gain", "1")
    assert bench.run() == 2 and list(bench.ensemble().y) == list(bench.ensemble().a)


def test_supplying_the_file_that_a_run_lacked_repeats_no_other(tmp_path):
    bench = small(tmp_path, "return {'y': float((HERE / 'data/late').read_text()) if a > 2 / 3 else a}")
    bench.set_simulator(max_failed=0.5)
    bench.run()
    bench.write("data/late", "1")
    assert bench.run(retry_failed=True) == 1


def test_a_corrected_file_of_a_run_is_read_again_but_a_deleted_one_costs_nothing(tmp_path):
    bench = small(tmp_path, "Path('out').write_text(repr(a))", outputs={"y": {"file": "out"}})
    bench.run()
    first, second, _ = (record.folder / "out" for record in bench.records())
    first.unlink()
    assert bench.plan().is_current("gather")
    second.write_text("5")
    assert not bench.plan().is_current("gather")


def test_the_simulator_keeps_its_own_path_and_sitecustomize(tmp_path):
    bench = small(tmp_path, "return {'y': sys.marker + sum('startup' in root for root in sys.path)}")
    bench.set_simulator(environment={"PYTHONPATH": f"{{study}}/site:{os.environ.get('PYTHONPATH', '')}"})
    bench.write("site/sitecustomize.py", "import sys\nsys.marker = 7")
    bench.run()
    assert set(bench.ensemble().y.values) == {7}
