"""Run by `tests/slurm.sh no-accounting`."""

from studies import Bench

BODY = """
    from contextlib import suppress
    with suppress(FileExistsError):
        if len((HERE / "calls").read_text().splitlines()) > 4:
            (HERE / "job").symlink_to(os.environ["SLURM_JOB_ID"])
            time.sleep(3600)
    return {"y": a + b, "job": int(os.environ["SLURM_JOB_ID"]), "threads": int(os.environ["OMP_NUM_THREADS"])}
"""


def test_a_study_completes_though_a_job_is_cancelled(cluster, tmp_path):
    assert "accounting_storage/none" in cluster.ask("scontrol", "show", "config")
    bench = Bench(tmp_path / "grappe d'été", BODY, design={"runs": 8}, outputs={})
    bench.set_simulator(runs_per_job=4, resources={"threads": 2, "mem_mb": 700, "runtime": "10m"})
    process = cluster.run(bench.folder, "gather")
    cluster.wait((bench.folder / "job").is_symlink, process)
    cancelled = str((bench.folder / "job").readlink())
    assert cluster.ask("squeue", "-h", "-j", cancelled, "-o", "%C %m %l") == "2 920M 45:00"
    cluster.ask("scancel", cancelled)
    cluster.finish(process)

    runs = bench.ensemble()
    assert runs.y.equals(runs.a + runs.b) and set(runs.threads.values) == {2}
    assert len(bench.calls) == 9 and len(set(runs.job.values)) >= 2
    assert sorted(cluster.jobs("%T")) == [("CANCELLED",), *[("COMPLETED",)] * 3]
