"""The simulators that a run store has seen, and which of them count as the same."""

from pathlib import Path

from gasp.simulation.records import digest, read_record, write_record

Parts = dict[str, str | None]


class Versions:
    """One `simulator.json` in each version's folder; `history.json` says which came before the one in use."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._known = {
            path.parent.name: record
            for path in sorted(root.glob("*/simulator.json"))
            if (record := read_record(path))
        }
        self._history: list[str] = (read_record(root / "history.json") or {}).get("used", [])
        self.logs = {record["name"] for path in root.glob("logs/[!.]*") if (record := read_record(path))}

    def identify(self, parts: Parts) -> str:
        if (exact := digest(parts)) in self._known:
            return exact
        latest_first = dict.fromkeys([*reversed(self._history), *self._known])
        return next((v for v in latest_first if v in self._known and not self.differences(v, parts)), exact)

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

    def previous(self, version: str) -> str | None:
        """The version last used before this one, of those with a run that worked."""
        for other in reversed(self._history):
            if other != version and any(self._has_worked(member) for member in self.group(other)):
                return other
        return None

    def is_new(self, version: str) -> bool:
        return self._history[-1:] != [version]

    def declare_same(self, version: str, parts: Parts) -> None:
        """Count the previous version's runs as this one's. It lasts once `use` is called."""
        record = self._known.setdefault(version, {"parts": parts, "same_as": []})
        if (previous := self.previous(version)) and previous not in self.group(version):
            record["same_as"].append(previous)

    def use(self, version: str, parts: Parts) -> None:
        record = self._known.setdefault(version, {"parts": parts, "same_as": []})
        record["parts"] |= {name: part for name, part in parts.items() if not record["parts"].get(name)}
        write_record(self._root / version / "simulator.json", record)
        self._history = [*(other for other in self._history if other != version), version]
        write_record(self._root / "history.json", {"used": self._history})

    def note_log(self, name: str) -> None:
        """Remember that a file named in the command is one that the simulator appends to."""
        write_record(self._root / "logs" / digest(name), {"name": name})
        self.logs.add(name)

    def _has_worked(self, version: str) -> bool:
        records = (read_record(path) for path in (self._root / version).glob("*/gasp-run.json"))
        return any(record and record.get("status") == "ok" for record in records)
