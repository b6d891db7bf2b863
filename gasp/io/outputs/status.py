"""The usual names of a run's status, and what their values mean. Loads nothing heavy."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache

from gasp.errors import GaspError
from gasp.io.notices import doubt
from gasp.io.patterns import run_key
from gasp.io.text import absent_name

_GOOD = re.compile(
    r"ok(ay)?|success\w*|succeeded|complete\w*|done|finished|converged|pass(ed)?|good|valid|normal( \w+)?|ran"
)
_BAD = re.compile(
    r"\b(not|fail\w*|crash\w*|error|time[ d]*out|killed|abort\w*|cancel+ed|diverged|(un|non ?)converged"
    r"|bl[eo]w ?up|abnormal|un(stable|finished|successful)|invalid|incomplete|bad|oom|out of memory|segfault"
    r"|running|pending)\b"
)
YES, NO = {"1", "true", "yes", "y", "t"}, {"0", "false", "no", "n", "f", "none", ""}
_OF = r"((is|has|did|was|run|job|sim|simulation|model|solver|solution|case|eval) ?)?"
# Each with the values that mean success, where the name alone tells.
_NAMES: dict[str, set[str]] = {
    rf"{_OF}((exit|return|ret|err(or)?) ?(code|status|val(ue)?)|ierr(or)?|errno)": {"0"},
    rf"{_OF}(success(ful)?|succeeded|ok|converged|convergence|completed?|finished|done|valid)( ?flag)?": YES,
    rf"{_OF}(fail(ed|ure)?|crash(ed)?|err(or)?|diverged|aborted|killed|timed ?out|(not |non ?|un)converged)"
    r"( ?(flag|run))?": NO,
    r"(\w+ )?status( (code|flag))?|outcome|(run|job) state|exit ?flag|rc|istat": set(),
}


def words(name: object) -> str:
    return re.sub(r"[\W_]+", " ", str(name)).strip().lower()


@lru_cache(4096)  # every run has the same names
def success_by_name(name: str) -> set[str] | None:
    """None unless this is the name of a status."""
    plain = words(re.split(r"[/]", name)[-1])
    return next((good for pattern, good in _NAMES.items() if re.fullmatch(pattern, plain)), None)


def sounds_good(value: str) -> bool:
    return bool(_GOOD.fullmatch(words(value)))


def sounds_bad(value: str) -> bool:
    return bool(_BAD.search(words(value)))


def check_run_status(
    cells: Mapping[str, object],
    given: str | None,
    success: Sequence[str] | None,
    outputs: Collection[str],
    file: str,
) -> None:
    """Look among the single values in one run's file. Only a status that the user named fails the run.

    Any other may be a finding of the run, as `failed` is of a bridge.
    """
    if given and given not in cells:
        raise absent_name(given, cells, file, "status")
    for name in [given] if given else [name for name in cells if name not in outputs]:
        value, good = "" if cells[name] is None else run_key(cells[name]).lower(), success_by_name(name)
        if given:
            good = {run_key(one).lower() for one in success} if success else good or {"0", "true"}
            if value not in good and (success or not sounds_good(value)):
                raise GaspError(f"{name} is '{cells[name]}'")
        elif good is not None and value not in good:
            is_code = value in YES | NO - {""} or (good == {"0"} and value.lstrip("-").isdigit())
            if sounds_bad(value) or (good and is_code) or (not good and _is_unusual(name, value)):
                doubt(
                    f"Some runs have {name} = {value[:40]} in their file, and count as results. If they "
                    f"failed, set `status: {name}`. If not, give that value as `success` too."
                )


def _is_unusual(name: str, value: str) -> bool:
    """A status that is neither 0, 1 nor a word for success. An `outcome` may be any finding."""
    is_word_or_code = re.fullmatch(r"-?\d{1,3}|\D+", value)
    is_usual = value in YES | NO or any(map(sounds_good, words(value).split()))
    return bool(is_word_or_code) and not is_usual and words(name) != "outcome"
