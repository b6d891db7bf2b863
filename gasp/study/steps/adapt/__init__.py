"""One round of an adaptive study: judge the runs so far, and choose the next if more are needed."""

from gasp.study.steps.adapt.rounds import run

__all__ = ["run"]
