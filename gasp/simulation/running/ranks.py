"""Why a run under `srun` ended. When one rank fails, srun kills the others and reports their exit code."""

import re
import signal

from gasp.simulation.causes import Cause, Kind

_EVENT = re.compile(
    r"^srun: error: \S+: tasks? [\d,-]+: (?P<ending>.+?)(?: \(core dumped\))?$"
    r"|(?P<abort>MPI_ABORT was invoked on rank|application called MPI_Abort)"
    r"|\*\*\* STEP \S+ ON \S+ CANCELLED|^srun: Job step aborted",
    re.MULTILINE,
)


def first_cause(reported: Cause, stderr: str) -> Cause:
    """What ended the first rank, if `reported` may be only what became of the others."""
    if reported.code is not None and reported.code < 0:  # the signal was for the launcher itself
        return reported
    may_mislead, step_is_ending = reported.kind in (Kind.KILLED, Kind.TERMINATED), False
    for event in _EVENT.finditer(stderr):
        if event["ending"] == "Out Of Memory":
            return Cause(Kind.MEMORY, reported.code, reported.exception, reported.detail)
        if not may_mislead:
            continue
        if event["abort"]:
            return Cause(Kind.EXCEPTION, exception="MPI_Abort")
        if not event["ending"]:
            step_is_ending = True
        elif (cause := _cause_of(event["ending"])) and not (step_is_ending and cause.is_from_outside):
            return cause
    return reported


def _cause_of(ending: str) -> Cause | None:
    if found := re.fullmatch(r"Exited with exit code (\d+)", ending):
        return Cause.of_exit(int(found[1]))
    numbers = (number for number in signal.valid_signals() if signal.strsignal(number) == ending)
    return next((Cause.of_exit(-number) for number in numbers), None)
