"""The simulators that a run store has seen, and which of them count as the same."""

from pathlib import Path

from gasp.errors import GaspError
from gasp.simulation.records import digest, read_record, write_record
from gasp.simulation.store import RECORD

Parts = dict[str, str | None]


class Versions:
    """One `simulator.json` in each version's folder; `history.json` gives the order of their use."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._known = {
            path.parent.name: record
            for path in sorted(root.glob("*/simulator.json"))
            if (record := read_record(path))
        }
        self._history: list[str] = (read_record(root / "history.json") or {}).get("used", [])
        self.logs = {record["name"] for path in root.glob("logs/[!.]*") if (record := read_record(path))}

    @property
    def is_empty(self) -> bool:
        return not self._known

    def identify(self, parts: Parts) -> str:
        if (exact := digest(parts)) in self._known:
            return exact
        return next((known for known in self._latest_first() if not self.differences(known, parts)), exact)

    def differences(self, version: str, parts: Parts) -> list[str]:
        """The parts that differ. A program that this machine lacks (None) differs from nothing."""
        old = self._known.get(version, {}).get("parts", {})
        return [
            name
            for name in sorted({*old, *parts} - self.logs)
            if old.get(name, "") != parts.get(name, "")
            and None not in (old.get(name, ""), parts.get(name, ""))
        ]

    def group(self, version: str) -> list[str]:
        """The version and all those declared to be the same."""
        links = [{name, other} for name, record in self._known.items() for other in record["same_as"]]
        group = [version]
        for member in group:
            group += sorted({name for link in links if member in link for name in link} - set(group))
        return group

    def others(self, version: str) -> list[str]:
        """The versions that do not count as this one, the last used first."""
        group = self.group(version)
        return [other for other in self._latest_first() if other not in group]

    def declare_same(self, version: str, parts: Parts, other: str) -> None:
        """Count another version's runs as this one's. It lasts once the group is `use`d."""
        meant = [known for known in self._known if known.startswith(other)]
        if len(meant) != 1 or not other:
            known = ", ".join(self._latest_first()) or "none"
            raise GaspError(
                f"{other!r} does not name one version of the simulator. {self._root} has: {known}."
            )
        self._known.setdefault(version, {"parts": parts, "same_as": []})["same_as"] += meant

    def count_finished(self, version: str) -> int:
        return sum(1 for _ in (self._root / version).glob(f"*/{RECORD}"))

    def use(self, group: list[str], parts: Parts) -> None:
        """Enter the simulator in use, which is the first of its group."""
        version = group[0]
        record = self._known.setdefault(version, {"parts": parts, "same_as": []})
        record["same_as"] = group[1:]
        record["parts"] |= {name: part for name, part in parts.items() if not record["parts"].get(name)}
        write_record(self._root / version / "simulator.json", record)
        self._history = [*(other for other in self._history if other != version), version]
        write_record(self._root / "history.json", {"used": self._history})

    def note_log(self, name: str) -> None:
        """Remember that a file named in the command is one that the simulator appends to."""
        write_record(self._root / "logs" / digest(name), {"name": name})
        self.logs.add(name)

    def _latest_first(self) -> list[str]:
        return [
            name for name in dict.fromkeys([*reversed(self._history), *self._known]) if name in self._known
        ]
