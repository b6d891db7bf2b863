"""When failed runs are too many to go on, and how to tell the user."""

import re
import textwrap
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from gasp.errors import GaspError
from gasp.simulation.causes import Cause, Kind
from gasp.simulation.running.runner import log_tail
from gasp.simulation.store import Record

_LAST_LINES, _LAST_CHARACTERS = 12, 1000
_SHORTEST_SECRET = 6
_CONTROL_CODES = re.compile(r"\x1b\[[\d;]*[A-Za-z]|[\x00-\x08\x0b-\x1f\x7f]")


@dataclass(frozen=True)
class Failure:
    reason: str
    record: Record

    @property
    def cause(self) -> Cause:
        """A run that ended well can fail only by its outputs."""
        return self.record.cause or Cause(Kind.OUTPUT, detail=self.reason)

    def log_tail(self) -> str:
        return self.record.log_tail or log_tail(self.record.folder)

    def last_words(self, variables: Iterable[object]) -> str:
        """The end of the log, short and plain enough to pass around with the results.

        The values of the study's environment `variables` are left out, since they may be licence keys.
        """
        plain = _CONTROL_CODES.sub("", self.log_tail().replace("\r", "\n"))
        for secret in sorted(map(str, variables), key=len, reverse=True):
            if len(secret) >= _SHORTEST_SECRET:
                plain = plain.replace(secret, "(not recorded)")
        return "\n".join(plain.splitlines()[-_LAST_LINES:])[-_LAST_CHARACTERS:]

    def in_full(self) -> str:
        lines = [self.reason, f"in {self.record.folder}"]
        if tail := self.log_tail():
            # Its heading would pass for a crash of gasp's own.
            tail = tail.replace("Traceback (most recent call last):\n", "")
            lines += ["whose log ends:", textwrap.indent(tail, "  | ", lambda _: True)]
        return "\n".join(lines)


def remedy(failure: Failure) -> str:
    cause = failure.cause
    if cause.may_be_memory and failure.record.mem_mb is None:  # so nobody can tell that it has been raised
        return "Raise `simulator.resources.mem_mb` or lower --cores, and add --retry-failed to `gasp run`."
    if cause.may_be_memory:
        return (
            "Raise `simulator.resources.mem_mb`, and such runs are tried again. Or lower --cores, and add "
            "--retry-failed to `gasp run`."
        )
    if cause.kind is Kind.DISK:
        return "Free some space and run the study again: such runs are then tried again."
    if cause.is_from_outside:
        return "Once whatever ended them is put right, add --retry-failed to `gasp run`."
    return (
        "If an output is described wrongly, correct the study: no run is repeated. If the cause lay outside "
        "the study, add --retry-failed to `gasp run`."
    )


def alike(failures: Iterable[Failure]) -> list[list[Failure]]:
    """Failures grouped by their causes, the commonest first."""
    groups = defaultdict(list)
    for failure in failures:
        groups[failure.cause].append(failure)
    return sorted(groups.values(), key=len, reverse=True)


def check_first_runs(failures: list[Failure], stop_after: int) -> None:
    """Given that no run has worked yet."""
    if stop_after and failures and len(group := alike(failures)[0]) >= stop_after:
        raise GaspError(
            f"Stopped early: no run has worked, and the first {len(group)} failed alike: "
            f"{group[0].in_full()}\n"
            f"{remedy(group[0])} To go on regardless, set `simulator.stop_after: 0`."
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
        f"{remedy(groups[0][0])} To go on without these runs, raise `simulator.max_failed`."
    )
