"""Where each result lies in a study's results folder."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Results:
    root: Path
    # If this is a draft, the results that it is a draft of.
    original: "Results | None" = None

    def draft(self, name: str) -> "Results":
        """A scratch folder that is laid out as this one, and shares what is kept."""
        return Results(self.state / "drafts" / name, self)

    @property
    def design(self) -> Path:
        return self.root / "design.csv"

    @property
    def runs(self) -> Path:
        """The run store. It is no rule's output, so Snakemake never deletes it."""
        return self.root / "runs"

    @property
    def ensemble(self) -> Path:
        return self.root / "ensemble.nc"

    @property
    def emulators(self) -> Path:
        return self.root / "emulators"

    @property
    def validation(self) -> Path:
        return self.root / "validation"

    @property
    def indices(self) -> Path:
        return self.root / "indices"

    @property
    def screening(self) -> Path:
        return self.root / "screening"

    @property
    def effects(self) -> Path:
        return self.root / "effects"

    @property
    def distribution(self) -> Path:
        return self.root / "distribution"

    @property
    def summary(self) -> Path:
        return self.root / "summary.json"

    @property
    def figures(self) -> Path:
        return self.root / "figures"

    @property
    def report(self) -> Path:
        return self.root / "report.html"

    @property
    def logs(self) -> Path:
        return self.root / "logs"

    @property
    def state(self) -> Path:
        """The workflow's own bookkeeping, which holds no result."""
        return self.root / ".gasp"

    @property
    def kept(self) -> Path:
        """Each output's finished work. It is no rule's output; without it, that work is done again."""
        return (self.original or self).state / "kept"

    @property
    def provenance(self) -> Path:
        """What each step's results were made from. It is no rule's output, so it outlives a stamp."""
        return self.state / "provenance"

    @property
    def hashes(self) -> Path:
        """Of large files, so that they are read only once."""
        return self.state / "hashes"

    @property
    def useful_cores(self) -> Path:
        """The fit leaves word here of how many cores an analysis of its emulators can keep busy."""
        return self.state / "cores.json"
