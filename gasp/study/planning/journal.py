"""The points that an adaptive study has chosen, and what it knew each time. It is kept in the run store.

Whether the study has stopped follows from this and `design` alone, so no change to the analysis, and no
upgrade, starts it again.
"""

from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from gasp import __version__
from gasp.errors import GaspError
from gasp.simulation.records import digest, read_record, write_record
from gasp.study.config.adapt_settings import Adapt
from gasp.study.config.schema import Study
from gasp.study.planning import stopping
from gasp.study.planning.designs import Point, space
from gasp.study.planning.stopping import Round


@dataclass
class Journal:
    path: Path
    adapt: Adapt
    first_points: list[Point]  # of the first round's training runs
    stored_batches: list[list[Point]] = field(default_factory=list)
    stored_rounds: list[Round] = field(default_factory=list)

    @classmethod
    def open(cls, study: Study, store: Path, versions: list[str], first_points: list[Point]) -> "Journal":
        """Points suit the simulator that they were chosen for, so another one starts afresh."""
        assert study.design.adapt
        paths = [store / "designs" / f"{space(study)}.{version}.rounds.json" for version in versions]
        found = [cls._read(path, study.design.adapt, first_points) for path in paths]
        # Of versions that were declared the same, the one that got furthest.
        return max(found, key=lambda one: (sum(map(len, one.stored_batches)), len(one.stored_rounds)))

    @classmethod
    def _read(cls, path: Path, adapt: Adapt, first_points: list[Point]) -> "Journal":
        stored = read_record(path)
        if stored is None and not path.exists():
            return cls(path, adapt, first_points)
        try:
            assert stored is not None
            rounds = [Round(**one) for one in stored["rounds"]]
            return cls(path, adapt, first_points, stored["batches"], rounds)
        except (AssertionError, KeyError, TypeError):
            raise GaspError(
                f"{path}, which holds the points that the study chose, is damaged. Restore it, or remove it: "
                "the points are then chosen again, and runs at the same points are reused."
            ) from None

    @property
    def first_runs(self) -> int:
        return len(self.first_points)

    @cached_property
    def _first_round(self) -> str:
        return digest(self.first_points)

    @property
    def batches(self) -> list[list[Point]]:
        """Those within the budget, which may have been lowered since."""
        kept, left = [], self.adapt.max_runs - self.first_runs
        for batch in self.stored_batches:
            if left > 0:
                kept.append(batch[:left])
            left -= len(batch)
        return kept

    @property
    def runs(self) -> int:
        return self.first_runs + sum(map(len, self.batches))

    @property
    def rounds(self) -> list[Round]:
        """Those that judged today's runs, and not as many that began with another first round."""
        own = [one for one in self.stored_rounds if one.first_round in (self._first_round, None)]
        return [one for one in own if one.runs <= self.runs]

    @property
    def stopped(self) -> str | None:
        rounds = self.rounds
        is_assessed = rounds and rounds[-1].runs == self.runs
        return stopping.reason_to_stop(self.adapt, rounds[-1]) if is_assessed else None

    def record(self, latest: Round, batch: list[Point]) -> None:
        """In one write, so that a kill leaves both or neither."""
        latest = replace(latest, first_round=self._first_round)
        others = [
            one
            for one in self.stored_rounds
            if one.runs != latest.runs or one.first_round not in (latest.first_round, None)
        ]
        self.stored_rounds = sorted([*others, latest], key=lambda one: one.runs)
        if batch:
            self.stored_batches.append(batch)
        rounds = [asdict(one) for one in self.stored_rounds]
        write_record(
            self.path, {"batches": self.stored_batches, "rounds": rounds, "gasp_version": __version__}
        )

    def account(self) -> dict[str, Any]:
        """As ensemble.nc and summary.json give it under `adaptation`."""
        rounds = self.rounds
        forecast = stopping.forecast(self.adapt, rounds) if rounds else None
        return {
            "stopped": self.stopped,
            "met": stopping.targets_met(self.adapt, rounds[-1]) if rounds else [],
            "targets": stopping.targets(self.adapt),
            "max_runs": self.adapt.max_runs,
            "first_runs": self.first_runs,
            "batches": [len(batch) for batch in self.batches],
            "forecast": forecast and asdict(forecast),
            "rounds": [asdict(one) for one in rounds],
        }
