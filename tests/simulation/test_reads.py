"""A simulator or a reader is all that it read, however it came by the files."""

import os
import shutil

import pytest
import xarray as xr
from studies import Bench

from gasp import GaspError
from gasp.cli.commands import predict_table
from gasp.io.tables.options import TableOptions
from gasp.simulation.records import write_record
from gasp.study.execution.job import carry_out
from gasp.study.planning.plan import SAVED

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


LIBRARY_WAYS = {
    "netCDF": ("nc", "netCDF4.Dataset(HERE / 'data' / 'bed_1.nc')['k'][0]"),
    "a name with a blank": ("nc", "netCDF4.Dataset(f'{HERE}/data/bed_{2 - 1}.nc')['k'][0]"),
    "a name in settings": ("nc", "netCDF4.Dataset(HERE / json.load(open(HERE / 'c.json'))['bed'])['k'][0]"),
    "Parquet": ("parquet", "pandas.read_parquet(HERE / 'data' / 'bed_1.parquet').k[0]"),
    "a link": ("csv", "os.symlink(HERE / 'data/bed_1.csv', 'in') or pandas.read_csv('in').k[0]"),
}


@pytest.mark.parametrize("way", LIBRARY_WAYS)
def test_a_file_counts_although_python_does_not_open_it(tmp_path, way):
    kind, value = LIBRARY_WAYS[way]

    def save(name, k):
        table = xr.Dataset({"k": ("x", [k])})
        write = table.to_netcdf if kind == "nc" else getattr(table.to_dataframe(), f"to_{kind}")
        write(tmp_path / f"data/{name}.{kind}")

    bench = small(tmp_path, f"import json, netCDF4, pandas\nreturn {{'y': a * ({value})}}")
    bench.write("c.json", '{"bed": "data/bed_1.nc"}')
    save("bed_1", 1.0)
    save("other", 1.0)
    bench.run()
    save("other", 2.0)
    assert bench.plan().is_current("gather")
    save("bed_1", 2.0)
    assert not bench.plan().is_current("gather")


def test_predictions_from_a_simulator_that_has_since_changed_get_a_notice(tmp_path, recwarn):
    bench = Bench(tmp_path, "return {'y': a * float((HERE / 'gain').read_text()) + b * b}")
    bench.write("gain", "1")
    bench.write("new.csv", "a,b\n0.5,0.5\n")
    bench.run()
    carry_out(plan := bench.plan(), "fit")
    write_record(plan.results.state / SAVED, plan.save())
    for gain, notices in [("1", 0), ("2", 1)]:
        bench.write("gain", gain)
        predict_table(bench.results, tmp_path / "new.csv", TableOptions(), tmp_path / "out.csv", 0.95)
        assert sum("have changed since" in str(one.message) for one in recwarn) == notices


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
