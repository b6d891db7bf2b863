"""When failed runs are too many to go on, and how to tell the user."""

import re
import textwrap
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from gasp.errors import GaspError
from gasp.simulation.running.runner import log_tail
from gasp.simulation.store import Record

_REMEDY = (
    "If an output is described wrongly, correct the study: no run is repeated. If the cause lay outside the "
    "study, add --retry-failed to `gasp run`."
)


@dataclass(frozen=True)
class Failure:
    reason: str
    record: Record

    def log_tail(self) -> str:
        return self.record.log_tail or log_tail(self.record.folder)

    def in_full(self) -> str:
        lines = [self.reason, f"in {self.record.folder}"]
        if tail := self.log_tail():
            # Its heading would pass for a crash of gasp's own.
            tail = tail.replace("Traceback (most recent call last):\n", "")
            lines += ["whose log ends:", textwrap.indent(tail, "  | ", lambda _: True)]
        return "\n".join(lines)


def alike(failures: Iterable[Failure]) -> list[list[Failure]]:
    """Failures grouped by their reasons, numbers in messages aside; the commonest first."""
    groups = defaultdict(list)
    for failure in failures:
        is_code = failure.reason.startswith(("exit code", "killed by"))
        groups[failure.reason if is_code else re.sub(r"[-+]?\d[\d.e+-]*", "", failure.reason)].append(failure)
    return sorted(groups.values(), key=len, reverse=True)


def check_first_runs(failures: list[Failure], stop_after: int) -> None:
    """Given that no run has worked yet."""
    if stop_after and failures and len(group := alike(failures)[0]) >= stop_after:
        raise GaspError(
            f"Stopped early: no run has worked, and the first {len(group)} failed alike: "
            f"{group[0].in_full()}\n"
            f"{_REMEDY} To go on regardless, set `simulator.stop_after: 0`."
        )


def check_share(failures: list[Failure], total: int, max_failed: float) -> None:
    if len(failures) / total <= max_failed:
        return
    groups = alike(failures)
    others = "".join(f"{len(group)} like this: {group[0].reason}\n" for group in groups[1:4])
    raise GaspError(
        f"{len(failures)} of {total} runs failed, more than the {max_failed * 100:g}% that "
        "`simulator.max_failed` "
        f"allows.\n{len(groups[0])} like this: {groups[0][0].in_full()}\n{others}"
        f"{_REMEDY} To go on without these runs, raise `simulator.max_failed`."
    )
