"""The `simulator:` section of a study file."""

import re
import shlex
from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    Field,
    field_validator,
    model_validator,
)

from gasp.io.section import Section

Scalar = bool | int | float | str

_SECONDS_IN = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_AMOUNT = r"(\d+(?:\.\d*)?)\s*(min|s|m|h|d)\s*"
_SHELL_SYNTAX = re.compile(r"\|\|?|&&?|;|<|\d?>>?(&\d)?")


def _seconds(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if clock := re.fullmatch(r"(\d+):(\d\d):(\d\d)", value):
        return sum(int(part) * unit for part, unit in zip(clock.groups(), (3600, 60, 1), strict=True))
    if re.fullmatch(f"(?:{_AMOUNT})+", value):
        return sum(float(amount) * _SECONDS_IN[unit] for amount, unit in re.findall(_AMOUNT, value))
    try:
        return float(value)
    except ValueError:
        raise ValueError(f"{value!r} is not a time. Write it like 90s, 15m, 2h30m or 1:30:00.") from None


def _minutes(value: Any) -> Any:
    plain = not isinstance(value, str) or re.fullmatch(r"[\d.]+", value)
    return value if plain else _seconds(value) / 60


def _by_target(files: Any) -> Any:
    """Turn a path, or a list of paths, into {name in the run's folder: path}."""
    if isinstance(files, str):
        files = [files]
    if not isinstance(files, list) or not all(isinstance(path, str) for path in files):
        return files
    named = {re.sub(r"\.(j2|jinja2?)$", "", path.rstrip("/").rpartition("/")[2]): path for path in files}
    if len(named) < len(files):
        raise ValueError("Two of these files have the same name. Write them as `name in the run: path`.")
    return named


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _words(command: str | list[str] | None) -> list[str]:
    return shlex.split(command) if isinstance(command, str) else command or []


def check_function(value: str | None) -> str | None:
    if value is not None and not re.fullmatch(r".+:[^\W\d]\w*", value):
        raise ValueError(f"{value!r} names no function. Write file.py:function or package.module:function.")
    return value


Files = Annotated[
    dict[str, str], BeforeValidator(_by_target, json_schema_input_type=dict[str, str] | list[str] | str)
]
Paths = Annotated[list[str], BeforeValidator(_listed, json_schema_input_type=list[str] | str)]
Seconds = Annotated[float, Field(gt=0), BeforeValidator(_seconds, json_schema_input_type=float | str)]
Minutes = Annotated[float, Field(gt=0), BeforeValidator(_minutes, json_schema_input_type=float | str)]


class Resources(Section):
    """What one run needs."""

    threads: int = Field(
        1, ge=1, description="Cores for one run, or for each of its tasks; `{threads}` in the command."
    )
    tasks: int = Field(1, ge=1, description="MPI ranks of one run; `{tasks}` in the command.")
    nodes: int | None = Field(
        None, ge=1, description="Nodes to spread the tasks over. By default, the cluster chooses."
    )
    gpus: int = Field(0, ge=0, description="GPUs for one run, shared out over `nodes`, rounding up.")
    mem_mb: int | None = Field(
        None,
        ge=1,
        description="Megabytes for one run on a cluster, on each of its nodes. Raise it, and runs that were "
        "killed for lack of memory are tried again.",
    )
    runtime: Minutes | None = Field(
        None,
        description="Time to ask a cluster for, for one run: minutes, or like `2h`. "
        "By default it follows from `timeout` and `retries`.",
    )
    executor: dict[str, int | str] = Field(
        {},
        description="Further Snakemake resources for each simulation job. Those that place it, such as "
        "`slurm_account` and `slurm_partition`, go to the other jobs too.",
    )

    @property
    def cores(self) -> int:
        return self.threads * self.tasks

    @property
    def memory(self) -> int | None:
        """Megabytes for one run, however the study gives them."""
        whole, per_core = self.executor.get("mem_mb", self.mem_mb), self.executor.get("mem_mb_per_cpu")
        if isinstance(per_core, int):
            return per_core * self.cores
        return whole if isinstance(whole, int) else None

    @model_validator(mode="after")
    def _check_nodes(self) -> Self:
        if (self.nodes or 1) > self.tasks:
            raise ValueError("Each node needs a task. Raise `tasks`, or lower `nodes`.")
        return self


class Simulator(Section):
    """The program or function to run at each point of the design."""

    command: str | list[str] | None = Field(
        None,
        description="The program and its arguments, run in the run's own folder without a shell. `{name}` is "
        "an input or parameter; `{study}` is the study file's folder; `{seed}` is the run's seed.",
    )
    python: str | None = Field(
        None,
        description="In place of `command`: `file.py:function` or `package.module:function`. It takes the "
        "inputs as keywords and returns a dict or a Dataset.",
    )
    container: str | list[str] | None = Field(
        None,
        description="Words to put before `command`, such as `apptainer exec {study}/solver.sif`. "
        "`{run_folder}` is the run's folder, for a container that must be told to mount it.",
    )
    modules: Paths = Field([], description="Environment modules to load for the simulator, in order.")
    parameters: dict[str, Scalar] = Field({}, description="Fixed values, passed just as inputs are.")
    templates: Files = Field(
        {},
        description="Jinja templates rendered into each run's folder: a list of paths (an ending `.j2` is "
        "dropped), or `name in the run: path`.",
    )
    copy_files: Files = Field(
        {},
        alias="copy",
        description="Files or folders copied into each run's folder, written as `templates`.",
    )
    link: Files = Field({}, description="Like `copy`, but linked: for large files that are only read.")
    stdin: str | None = Field(
        None, description="One of those files, to feed to the command's standard input."
    )
    environment: dict[str, Scalar] = Field({}, description="Environment variables; `{name}` works as above.")
    watch: Paths = Field([], description="Further files or folders whose change means a changed simulator.")
    ignore: Paths = Field([], description="Patterns of files whose change does not, such as a shared log.")
    version: str | int | float | None = Field(
        None, description="Any label. Change it when the simulator changes in a way that no file shows."
    )
    timeout: Seconds | None = Field(
        None, description="Time limit of one run: seconds, or like `15m`, `2h` or `1:30:00`."
    )
    retries: int = Field(0, ge=0, le=100, description="Further tries after a crash or a time-out.")
    max_failed: float = Field(0.2, ge=0, lt=1, description="The largest share of runs that may fail.")
    stop_after: int = Field(
        5, ge=0, description="Stop when this many runs have failed alike and none has worked; 0 never stops."
    )
    resources: Resources = Field(Resources(), description="Cores, memory and time for one run.")
    runs_per_job: int | None = Field(
        None, ge=1, description="Runs packed into one cluster job. By default, enough for at most 100 jobs."
    )

    max_job_time: Minutes | None = Field(
        None,
        description="The longest that a cluster job may ask for: minutes, or like `24h`. By default, the "
        "limit of the Slurm partition.",
    )

    _check_python = field_validator("python")(check_function)

    @property
    def arguments(self) -> list[str]:
        """The command, split before any value goes in."""
        return _words(self.command)

    @property
    def container_arguments(self) -> list[str]:
        return _words(self.container)

    @field_validator("modules")
    @classmethod
    def _check_modules(cls, names: list[str]) -> list[str]:
        """`module` prints shell code that holds the names, and runs it."""
        for name in names:
            if not re.fullmatch(r"[\w/][\w.+/@:=,-]*", name, re.ASCII):
                raise ValueError(
                    f"{name!r} is not the name of a module. List each one, as in [gcc/12, hdf5]."
                )
        return names

    @field_validator("command", "container", mode="before")
    @classmethod
    def _check_command(cls, command: Any) -> Any:
        if isinstance(command, list):
            return [str(word) if isinstance(word, int | float) else word for word in command]
        if isinstance(command, str):
            try:
                words = shlex.split(command)
            except ValueError as error:
                raise ValueError(f"The command cannot be split into arguments: {error}.") from None
            if operator := next(filter(_SHELL_SYNTAX.fullmatch, words), None):
                raise ValueError(
                    f"The command runs without a shell, so {operator!r} would not work. Put the steps in a "
                    "script and pass it the values as arguments. Use `stdin` for an input file; output is "
                    "kept in stdout.log. If it is meant as an argument, write the command as a list."
                )
        return command

    @field_validator("templates", "copy_files", "link")
    @classmethod
    def _check_targets(cls, files: dict[str, str]) -> dict[str, str]:
        for target in files:
            if not target or target.startswith("/") or {"..", "."} & set(target.split("/")):
                raise ValueError(f"{target!r} is not a name inside the run's folder. Give a plain file name.")
        return files

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if bool(self.arguments) == bool(self.python):
            raise ValueError("Give either `command` or `python`, and not both.")
        if self.container and self.python:
            raise ValueError("A `container` needs a `command`. Call the function from a script inside it.")
        if self.stdin and (self.python or self.stdin not in self.templates | self.copy_files | self.link):
            raise ValueError(
                "`stdin` needs a `command`, and the name of one of `templates`, `copy` or `link`."
            )
        return self
