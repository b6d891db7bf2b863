"""How the user wants Snakemake to carry a study out."""

import io
import os
from argparse import Namespace
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path

from gasp.core.machine import available_cores
from gasp.errors import GaspError
from gasp.study.bundle import PROFILES

_OUR_OPTIONS = {"--config", "-C", "--directory", "-d", "--snakefile", "-s"}
# As targets, these ask for no emulator.
_BEFORE_FITTING = {"design", "design.csv", "simulate", "gather", "ensemble.nc"}


@dataclass(frozen=True)
class Execution:
    """How Snakemake is to carry the study out."""

    cores: int | None = None
    profile: str | None = None
    options: Sequence[str] = ()

    def __post_init__(self) -> None:
        if clash := self._flags & _OUR_OPTIONS:
            raise GaspError(
                f"gasp sets Snakemake's {min(clash)} itself. Use the study file and --results instead."
            )

    @property
    def _flags(self) -> set[str]:
        return {option.partition("=")[0] for option in self.options}

    @property
    def is_dry_run(self) -> bool:
        return bool(self._flags & {"-n", "-np", "--dry-run", "--dryrun"})

    @property
    def is_forced(self) -> bool:
        return bool(self._flags & {"-f", "--force", "-F", "--forceall", "-R", "--forcerun"})

    @property
    def is_local(self) -> bool:
        elsewhere = self._flags & {"--executor", "-e", "--profile", "--cores", "-c", "--jobs", "-j"}
        return not (self.profile or elsewhere or os.environ.get("SNAKEMAKE_PROFILE"))

    @property
    def executor(self) -> str | None:
        return getattr(self._parsed, "executor", None)

    @property
    def fits_here(self) -> bool:
        """Whether this machine's memory is what the emulators will have."""
        return self.executor in (None, "local")

    @property
    def wants_emulators(self) -> bool:
        if self._parsed is None:
            return True
        ends = [
            {Path(target).name for target in given or ()}
            for given in (self._parsed.targets, self._parsed.until)
        ]
        omitted = set(self._parsed.omit_from or ())
        return not (
            any(end and end <= _BEFORE_FITTING for end in ends) or omitted & {*_BEFORE_FITTING, "fit"}
        )

    @property
    def default_partition(self) -> str | None:
        """The one that the profile or the options give to jobs that name none."""
        given = getattr(getattr(self._parsed, "default_resources", None), "args", ())
        named = {key: value for key, _, value in (entry.partition("=") for entry in given)}
        return named.get("slurm_partition", "").strip("'\"") or None

    @cached_property
    def _parsed(self) -> Namespace | None:
        """The options and the profile as Snakemake reads them. If it cannot, it says so when it starts."""
        if self.is_local and not self.options:
            return None
        from snakemake.cli import parse_args

        arguments = ["--workflow-profile", "none", *self.arguments(), *self.options]
        with suppress(Exception, SystemExit), redirect_stderr(io.StringIO()), redirect_stdout(io.StringIO()):
            return parse_args(arguments)[1]
        return None

    def arguments(self) -> list[str]:
        profile = ["--profile", _find_profile(self.profile)] if self.profile else []
        unlimited = self.cores is None and not self.is_local
        return [*profile, *([] if unlimited else ["--cores", str(self.cores or available_cores())])]


def _find_profile(name: str) -> str:
    """The user's own profile of that name comes before the one that gasp ships."""
    # Unlike Path's, these functions raise nothing where there is no home folder, or it cannot be read.
    places = [os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config"), "/etc/xdg"]
    shipped = PROFILES / name
    if Path(name).is_file() or any(Path(name).glob("*.yaml")):
        return os.path.abspath(name)
    if any(os.path.exists(Path(place, "snakemake", name)) for place in places) or not shipped.is_dir():
        return name
    if find_spec(f"snakemake_executor_plugin_{name}") is None:
        raise GaspError(
            f"This profile needs Snakemake's {name} plugin. Install gaspflow with the extra [{name}]."
        )
    return str(shipped)
