"""The `gasp` command in this process, with a loop over the steps in place of Snakemake, which is slow."""

import shlex
import sys
import warnings
from contextlib import contextmanager
from unittest import mock

from typer.testing import CliRunner

import gasp
from gasp.cli import commands
from gasp.cli.app import app
from gasp.study.execution.job import carry_out
from gasp.study.execution.status import outdated_steps


def _launch(plan, execution, snakemake, show):
    """Like Snakemake, it stops at the step that is named after `--`."""
    last = plan.steps.index(execution.options[-1]) if execution.options else len(plan.steps)
    steps = [step for step in outdated_steps(plan, any(plan.batches)) if plan.steps.index(step) <= last]
    for step in steps:
        for job in range(len(plan.batches)) if step == "gather" else ():
            carry_out(plan, "simulate", job)
        carry_out(plan, step)
    return steps


def command(line):
    with (
        mock.patch.multiple(commands, launch=_launch, SnakemakeProcess=mock.MagicMock()),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", gasp.GaspWarning)
        result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


@contextmanager
def upgraded():
    """gasp with a later version number, in every module that has imported it."""

    def replace(old, new):
        for name, module in list(sys.modules.items()):
            if name.partition(".")[0] == "gasp" and vars(module).get("__version__") == old:
                module.__version__ = new

    replace(present := gasp.__version__, later := "999.0.0")
    try:
        yield
    finally:
        replace(later, present)
