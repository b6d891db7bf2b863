"""Progress on standard error: live bars in a terminal, and a line now and then in a log."""

import time
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TaskID, TextColumn, TimeElapsedColumn

from gasp.study.execution.status import duration
from gasp.study.planning.catalogue import STEPS

_QUIET_SECONDS = 20


class Display:
    def __init__(self, runs: int = 0) -> None:
        """`runs` is how many the simulation jobs will carry out between them, at most."""
        self._runs = runs
        self._console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
        self._bars = Progress(
            SpinnerColumn(),
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TimeElapsedColumn(),
            console=self._console,
            transient=True,
            disable=not self._console.is_terminal,
        )
        self._tasks: dict[str, TaskID] = {}
        self._finished: set[str] = set()
        self._last_line = ""
        self._spoken = self._simulating_since = time.monotonic()

    def __enter__(self) -> Self:
        if not self._bars.disable:
            self._bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bars.disable:
            self._bars.stop()

    def listen(self, label: str, done: int, total: int | None) -> None:
        """Progress of work in this process."""
        self._update("", label, done, total)

    def show(self, bulletins: list[dict[str, Any]]) -> None:
        """Progress of Snakemake's jobs."""
        by_step = {bulletin["step"]: bulletin for bulletin in bulletins}
        if self._runs:
            by_step["simulate"] = self._all_simulations(bulletins)
        if "fit_outputs" in by_step:
            by_step["fit_outputs"] = self._all_output_jobs(bulletins)
        self._tell_of_rounds(bulletins, by_step)
        for step in STEPS:
            if step in self._finished or (news := by_step.get(step)) is None:
                continue
            if news["state"] == "running":
                self._update(step, news["label"], news["done"], news["total"])
                continue
            if step in self._tasks:
                self._bars.remove_task(self._tasks.pop(step))
            if news["state"] == "finished":
                self._finished.add(step)
                self._say(f"  {STEPS[step].label}: done in {duration(news['seconds'])}")

    def _tell_of_rounds(self, bulletins: list[dict[str, Any]], by_step: dict[str, Any]) -> None:
        """That step comes again and again, and ends each time with a label that says what it found."""
        by_step.pop("adapt", None)
        for news in [bulletin for bulletin in bulletins if bulletin["step"] == "adapt"]:
            label = STEPS["adapt"].label
            if news["state"] == "running":
                by_step["adapt"] = news | {"label": label, "done": 0, "total": None}
            elif news["state"] == "finished" and news["label"] not in (label, *self._finished):
                self._finished.add(news["label"])
                self._say(f"  {news['label']}")
        if "adapt" not in by_step and "adapt" in self._tasks:
            self._bars.remove_task(self._tasks.pop("adapt"))

    def _all_simulations(self, bulletins: list[dict[str, Any]]) -> dict[str, Any]:
        done = sum(bulletin["done"] for bulletin in bulletins if bulletin["step"] == "simulate")
        is_over = any(bulletin["step"] == "gather" for bulletin in bulletins)
        if not any(bulletin["step"] == "simulate" for bulletin in bulletins):
            self._simulating_since = time.monotonic()
        return {
            "state": "finished" if is_over else "running",
            "label": STEPS["simulate"].label,
            "done": done,
            "total": self._runs,
            "seconds": time.monotonic() - self._simulating_since,
        }

    def _all_output_jobs(self, bulletins: list[dict[str, Any]]) -> dict[str, Any]:
        jobs = [bulletin for bulletin in bulletins if bulletin["step"] == "fit_outputs"]
        return {
            "state": "finished" if any(bulletin["step"] == "fit" for bulletin in bulletins) else "running",
            "label": f"{STEPS['fit_outputs'].label}: {sum(job['state'] == 'finished' for job in jobs)} done",
            "done": 0,
            "total": None,
            "seconds": max(job["seconds"] for job in jobs),
        }

    def _update(self, key: str, label: str, done: int, total: int | None) -> None:
        line = f"{label}: {done:,} of {total:,}" if total else label
        if key not in self._tasks:
            self._tasks[key] = self._bars.add_task(line, total=total)
        self._bars.update(self._tasks[key], description=line, completed=done, total=total)
        if (
            self._bars.disable
            and line != self._last_line
            and time.monotonic() - self._spoken > _QUIET_SECONDS
        ):
            self._last_line = line
            self._say(f"  {line}")

    def _say(self, line: str) -> None:
        self._spoken = time.monotonic()
        self._console.print(line)
