"""The study file's `design.adapt:` section."""

from pydantic import Field

from gasp.io.section import Section

MAX_RUNS = 100_000
MAX_BATCH = 500


class Adapt(Section):
    """Add runs in rounds, where they help most, until the answer is good enough."""

    max_runs: int = Field(
        ge=3,
        le=MAX_RUNS,
        description="The budget. It counts the first round, replicates and failed runs, but not `test_runs`. "
        "Raise it later, and the study goes on.",
    )
    index_tolerance: float | None = Field(
        None,
        gt=0,
        lt=1,
        description="Stop when the 95% interval of every first-order and total index reaches no further than "
        "this from its estimate, such as 0.02.",
    )
    error: float | None = Field(
        None,
        gt=0,
        lt=1,
        description="Stop when every emulator's error is under this share of its output's standard deviation "
        "(the NRMSE). With `index_tolerance` too, whichever is met first stops the study.",
    )
    batch: int | None = Field(
        None,
        ge=1,
        le=MAX_BATCH,
        description="The runs of each later round, which can go in parallel. By default, a fifth of the runs "
        "so far, and at least 5.",
    )
