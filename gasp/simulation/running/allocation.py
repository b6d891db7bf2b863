"""The Slurm job that we run in.

Snakemake's plugin strips the variables that describe the job's nodes and tasks before it starts our step,
and `mpirun` and `srun` need them. The Snakefile is read once before that, and keeps them under one name.
"""

import json
import os
import subprocess

_KEPT = "GASP_SLURM_ALLOCATION"
_QUERY_SECONDS = 60


def remember() -> None:
    if "SLURM_JOB_ID" in os.environ and not is_own_job():
        os.environ[_KEPT] = json.dumps({k: v for k, v in os.environ.items() if k.startswith("SLURM")})


def restore() -> None:
    """Unless we are inside a step of `srun`, which has set its own."""
    if is_own_job() and "SLURM_STEP_ID" not in os.environ:
        os.environ.update(_kept())
        if cores := os.environ.get("SLURM_CPUS_PER_TASK"):  # since Slurm 22.05, srun reads only this name
            os.environ["SRUN_CPUS_PER_TASK"] = cores


def is_own_job() -> bool:
    """Whether Snakemake submitted this job, as against a shell that has such variables for another reason."""
    return _kept().get("SLURM_JOB_ID", "") == os.environ.get("SLURM_JOB_ID")


def granted_cores() -> int | None:
    """For each task of the job."""
    cores = _kept().get("SLURM_CPUS_PER_TASK") if is_own_job() else None
    return int(cores) if cores else None


def is_ending() -> bool:
    """Whether Slurm has begun to end the job. It may signal a simulator's ranks minutes before us."""
    if not is_own_job():
        return False
    query = ["squeue", "--noheader", "--jobs", os.environ["SLURM_JOB_ID"], "--Format=State:30,PreemptTime:30"]
    try:
        answer = subprocess.check_output(
            query, env=os.environ | _kept(), text=True, stderr=subprocess.DEVNULL, timeout=_QUERY_SECONDS
        )
        state, preempted = answer.split()[:2]
    except (OSError, ValueError, subprocess.SubprocessError):
        return False
    return state == "COMPLETING" or any(map(str.isdigit, preempted))


def _kept() -> dict[str, str]:
    return json.loads(os.environ.get(_KEPT, "{}"))
