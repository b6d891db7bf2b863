"""Questions to Slurm's controller. They need no accounting."""

import os
import re
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

_QUERY_SECONDS = 60
_ENDED = {
    *("COMPLETED", "CANCELLED", "FAILED", "TIMEOUT", "PREEMPTED"),
    *("NODE_FAIL", "BOOT_FAIL", "DEADLINE", "OUT_OF_MEMORY"),
}
_TOO_LONG = {"PartitionTimeLimit", "QOSMaxWallDurationPerJobLimit", "AssocMaxWallDurationPerJobLimit"}
_HELD = {"REQUEUE_HOLD", "RESV_DEL_HOLD", "SPECIAL_EXIT", "STOPPED"}
# Limits on a single job, which no amount of waiting gets round.
_NOT_ALLOWED = re.compile(
    r"(QOS|Assoc)Max\w+Per(Job|Node)(Limit)?|QOSMin\w+|(Account|QOS)NotAllowed|MaxMemPerLimit"
    r"|.*\bnot (in group )?permitted to use this partition.*"
)
# Waits that end by themselves, as other jobs do. Slurm words the rest freely, so those cannot be listed.
_PASSING = re.compile(
    r"|None|Priority|Resources|BeginTime|Prolog|Cleaning|Dependency|SchedDefer|Licenses|Reservation|FedJobLock"
    r"|JobArrayTaskLimit|BurstBuffer(Resources|StageIn)|(Association|QOS)(Job|Resource)Limit|AssocMaxJobsLimit"
    r"|(QOS|Assoc)Grp(\w+RunMinutes\w*|(?!Wall|\w+Minutes)\w+)|(QOS)?Max\w+Per(User|Account)(Limit)?"
)


@dataclass(frozen=True)
class QueuedJob:
    state: str
    # Why it waits: one of Slurm's codes, or a sentence in its place.
    reason: str
    partitions: list[str]

    @property
    def has_ended(self) -> bool:
        return self.state in _ENDED

    @property
    def can_never_start(self) -> bool:
        """The reason may hold for just one of several partitions."""
        is_barred = self.is_too_long or bool(_NOT_ALLOWED.fullmatch(self.reason))
        return self.state == "PENDING" and is_barred and len(self.partitions) == 1

    @property
    def is_too_long(self) -> bool:
        return self.reason in _TOO_LONG

    @property
    def is_stalled(self) -> bool:
        """It may wait until somebody acts, which they may yet do."""
        return self.state in _HELD or (self.state == "PENDING" and not _PASSING.fullmatch(self.reason))


def cluster_named(resources: Mapping[str, Any]) -> str | None:
    return resources.get("cluster") or resources.get("clusters") or resources.get("slurm_cluster")


def queue(cluster: str | None) -> dict[str, QueuedJob] | None:
    """The user's jobs by id, with those that ended a short while ago. None if Slurm does not answer."""
    options = ["--all", "--array", "--states=all", f"--user={os.getuid()}", "--format=%i|%T|%P|%r"]
    if (lines := _ask(["squeue", "--noheader", *options], cluster)) is None:
        return None
    rows = (line.split("|", 3) for line in lines if line.count("|") >= 3)
    return {job: QueuedJob(state, reason, places.split(",")) for job, state, places, reason in rows}


def cancel(job: str, cluster: str | None) -> bool:
    return _ask(["scancel", job], cluster) is not None


def time_limit(partitions: str | None, cluster: str | None) -> float | None:
    """The minutes that a job may take in all of these partitions, or else in the default one."""
    lines = _ask(["sinfo", "--noheader", "--all", "--format=%P|%l"], cluster) or []
    limits = [
        _minutes(limit)
        for name, _, limit in (line.partition("|") for line in lines)
        if (name.rstrip("*") in partitions.split(",") if partitions else name.endswith("*"))
    ]
    return min(filter(None, limits), default=None)


def _minutes(limit: str) -> float | None:
    """From [[days-]hours:]minutes:seconds; None for `infinite`."""
    if not (found := re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+)", limit)):
        return None
    days, hours, minutes, seconds = (int(part or 0) for part in found.groups())
    return (days * 24 + hours) * 60 + minutes + seconds / 60


def _ask(command: list[str], cluster: str | None) -> list[str] | None:
    # Variables such as SQUEUE_PARTITION would hide jobs from us.
    variables = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SINFO_", "SCANCEL_"))}
    try:
        return subprocess.check_output(
            [*command, *([f"--clusters={cluster}"] if cluster else [])],
            env=variables,
            text=True,
            errors="replace",
            stderr=subprocess.DEVNULL,
            timeout=_QUERY_SECONDS,
        ).splitlines()
    except (OSError, subprocess.SubprocessError):
        return None
