"""Why a run did not end well: the facts, and last of all the words for them."""

import re
import signal
from dataclasses import dataclass, field
from enum import StrEnum


class Kind(StrEnum):
    # The simulator's own doing, which may depend on the inputs.
    EXIT_CODE = "exit_code"
    CRASH = "crash"
    EXCEPTION = "exception"
    TIME_OUT = "time_out"
    RESULT = "result"
    OUTPUT = "output"
    # Done to it from outside.
    MEMORY = "memory"
    KILLED = "killed"
    TERMINATED = "terminated"
    LIMIT = "limit"
    DISK = "disk"


_FROM_OUTSIDE = {Kind.MEMORY, Kind.KILLED, Kind.TERMINATED, Kind.LIMIT, Kind.DISK}
_SENT_BY_OTHERS = {
    "SIGKILL": Kind.KILLED,
    **dict.fromkeys(["SIGTERM", "SIGINT", "SIGHUP", "SIGUSR1", "SIGUSR2"], Kind.TERMINATED),
    **dict.fromkeys(["SIGXCPU", "SIGXFSZ"], Kind.LIMIT),
}
_KIND_OF_SIGNAL = {
    getattr(signal, key): kind for key, kind in _SENT_BY_OTHERS.items() if hasattr(signal, key)
}
# Shells, mpirun and srun report a child's signal as an exit code this much higher.
_SIGNAL_OFFSET = 128


@dataclass(frozen=True)
class Cause:
    """Causes are equal if they differ only in `detail`."""

    kind: Kind
    # As subprocess gives it: negative for a signal.
    code: int | None = None
    exception: str | None = None
    detail: str = field(default="", compare=False)

    @classmethod
    def of_exit(cls, code: int) -> "Cause":
        number = -code if code < 0 else code - _SIGNAL_OFFSET
        return cls(_KIND_OF_SIGNAL.get(number, Kind.CRASH if code < 0 else Kind.EXIT_CODE), code)

    @classmethod
    def of_exception(cls, error: BaseException, kind: Kind = Kind.EXCEPTION) -> "Cause":
        message = str(error).strip().partition("\n")[0][:300]
        return cls(kind, exception=type(error).__name__, detail=message)

    @classmethod
    def restore(cls, stored: dict) -> "Cause":
        return cls(Kind(stored["kind"]), stored["code"], stored["exception"], stored["detail"])

    @classmethod
    def of_first_release(cls, reason: str) -> "Cause":
        """Migrates the records of gasp 0.1.0, whose only account of a failure is one of these fixed forms."""
        if found := re.fullmatch(r"exit code (\d+)|killed by signal (\d+) .*", reason):
            return cls.of_exit(int(found[1] or f"-{found[2]}"))
        if found := re.fullmatch(r"timed out after (.*)", reason):
            return cls(Kind.TIME_OUT, detail=found[1])
        name, _, message = reason.partition(": ")
        return cls(Kind.MEMORY if name == "MemoryError" else Kind.EXCEPTION, None, name, message)

    @property
    def is_from_outside(self) -> bool:
        """If so, it says nothing of how the simulator fares at the run's inputs."""
        return self.kind in _FROM_OUTSIDE

    @property
    def may_be_memory(self) -> bool:
        """Whatever guards a machine's memory ends a process with SIGKILL, and seldom says so."""
        return self.kind in (Kind.MEMORY, Kind.KILLED)

    def __str__(self) -> str:
        if self.code is None:
            seen = ": ".join(filter(None, [self.exception, self.detail]))
        elif self.code < 0:
            seen = f"killed by signal {-self.code} ({_signal_name(-self.code)})"
        else:
            seen = f"exit code {self.code}"
        return _WORDS.get(self.kind, "{}").format(seen)


_WORDS = {
    Kind.TIME_OUT: "timed out after {}",
    Kind.RESULT: "its result cannot be stored ({})",
    Kind.MEMORY: "out of memory: {}",
    Kind.KILLED: "ended from outside, perhaps for lack of memory: {}",
    Kind.TERMINATED: "ended from outside: {}",
    Kind.LIMIT: "ended by a limit on processor time or file size: {}",
    Kind.DISK: "out of disk space or quota: {}",
}


def _signal_name(number: int) -> str | None:
    return signal.strsignal(number) if number in signal.valid_signals() else "unknown"
