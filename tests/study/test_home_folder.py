"""Containers and compute nodes may have no home folder that can be written."""

import pytest
from studies import Bench, gasp

BODY = """
    assert os.environ.get("XDG_CACHE_HOME") == {cache!r}
    return {{"y": a + 2 * b}}
"""


@pytest.mark.slow
@pytest.mark.parametrize("names_cache", [False, True])
def test_a_study_needs_no_home_folder_and_leaves_the_simulator_its_own(tmp_path, monkeypatch, names_cache):
    (home := tmp_path / "home").touch()  # not even root can write under a plain file
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    if cache := str(home / "cache") if names_cache else None:
        monkeypatch.setenv("XDG_CACHE_HOME", cache)
    bench = Bench(tmp_path, BODY.format(cache=cache))
    gasp("run", "study.yaml", "--cores", 1, *(["--", "gather"] if names_cache else []), cwd=tmp_path)
    assert bench.ensemble().run_ok.all() and (bench.results / "report.html").exists() != names_cache
