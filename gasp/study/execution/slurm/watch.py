"""Keep Snakemake from waiting for a Slurm job that has left the queue, or that never will.

Its plugin knows a fixed list of states, and waits for ever on any other, such as `CANCELLED by 0`. It also
loses sight of all jobs when accounting does not answer. So it has its say first, and the queue has the last.
"""

from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

from gasp.study.execution.slurm import queries
from gasp.study.execution.slurm.endings import NOT_ALLOWED, TOO_LONG, VANISHED, Ending
from gasp.study.execution.slurm.stalls import note_stall


def watch_the_queue(state_folder: Path) -> None:
    """Call it while the Snakefile is read, which is before Snakemake makes its executor."""
    from snakemake_interface_executor_plugins.executors.remote import RemoteExecutor
    from snakemake_interface_executor_plugins.registry import ExecutorPluginRegistry

    for name, plugin in ExecutorPluginRegistry().plugins.items():
        if issubclass(plugin.executor, RemoteExecutor) and not issubclass(plugin.executor, OpenJobs):
            mixin = QueueWatch if name == "slurm" else OpenJobs
            plugin.executor = type("Executor", (mixin, plugin.executor), {"state_folder": state_folder})


class OpenJobs:
    """Mixed into any cluster's executor. It uses only what Snakemake's interface promises of them all."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        self._submitted: list[Any] = []
        self._settled: set[str] = set()
        self._absent: set[str] = set()
        self._is_cancelled = False
        super().__init__(*arguments, **keywords)

    def run_job(self, job: Any) -> None:
        if not self._is_cancelled:  # a plugin may have a backlog of jobs to submit
            super().run_job(job)  # type: ignore[misc]

    def report_job_submission(self, submitted: Any, *arguments: Any, **keywords: Any) -> None:
        self._submitted.append(submitted)
        super().report_job_submission(submitted, *arguments, **keywords)  # type: ignore[misc]
        if self._is_cancelled:
            self.cancel()

    def report_job_success(self, submitted: Any) -> None:
        self._settled.add(submitted.external_jobid)
        super().report_job_success(submitted)  # type: ignore[misc]

    def report_job_error(self, submitted: Any, *arguments: Any, **keywords: Any) -> None:
        self._settled.add(submitted.external_jobid)
        super().report_job_error(submitted, *arguments, **keywords)  # type: ignore[misc]

    def cancel(self) -> None:
        """Snakemake's own misses the jobs that it is asking about, then sleeps until its next look."""
        self._is_cancelled = True
        still_open = [one for one in self._submitted if one.external_jobid not in self._settled]
        self.cancel_jobs(still_open)  # type: ignore[attr-defined]


class QueueWatch(OpenJobs):
    state_folder: Path

    async def check_active_jobs(self, active: list[Any]) -> AsyncIterator[Any]:
        async for _ in super().check_active_jobs(active):  # type: ignore[misc]
            pass
        clusters = [queries.cluster_named(submitted.job.resources) for submitted in active]
        queues = {cluster: queries.queue(cluster) for cluster in set(clusters)}
        for submitted, cluster in zip(active, clusters, strict=True):
            if (queue := queues[cluster]) is not None:
                self._settle(submitted, queue.get(submitted.external_jobid), cluster)
            if submitted.external_jobid not in self._settled:
                yield submitted

    def _settle(self, submitted: Any, queued: queries.QueuedJob | None, cluster: str | None) -> None:
        job_id = submitted.external_jobid
        is_open = job_id not in self._settled
        if queued is None:
            if not is_open or job_id not in self._absent:  # accounting gets one more look to catch up
                self._absent.add(job_id)
                return
            state = "COMPLETED" if self._has_left_stamp(submitted.job) else VANISHED
        elif queued.has_ended:
            state = queued.state
        elif queued.can_never_start and queries.cancel(job_id, cluster):
            state = TOO_LONG if queued.is_too_long else NOT_ALLOWED
        else:
            if queued.is_stalled:
                note_stall(self.state_folder, job_id, submitted.job.name, queued.reason)
            self._absent.discard(job_id)
            return
        if state == "COMPLETED":
            if is_open:
                self.report_job_success(submitted)
            return
        ending = Ending(job_id, submitted.job.name, state, queued.reason if queued else "")
        ending.save(self.state_folder)
        if is_open:
            self.report_job_error(submitted, msg=f"{ending} ")
        self.next_seconds_between_status_checks = None  # the plugin waits longer while it sees nothing end

    def _has_left_stamp(self, job: Any) -> bool:
        """A step writes its stamp last."""
        stamps = [path for path in map(Path, job.output) if path.is_relative_to(self.state_folder)]
        return bool(stamps) and all(stamp.exists() for stamp in stamps)
