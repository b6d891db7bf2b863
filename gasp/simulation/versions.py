"""The simulators that a run store has seen, what each has read, and which of them count as the same."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from gasp.errors import GaspError
from gasp.simulation.fingerprint import Fingerprint
from gasp.simulation.reads.files import SeenFile, SeenFiles, as_records, changed, from_records
from gasp.simulation.records import digest, read_record, write_record
from gasp.simulation.store import RECORD


class Versions:
    """One `simulator.json` in each version's folder, and beside it notes of the files that its runs read.

    `history.json` gives the order of their use.
    """

    def __init__(
        self, root: Path, simulator: Fingerprint, remembered: Mapping[str, Any] | None = None
    ) -> None:
        """`simulator` is today's. The `remembered` versions are known even if the store has been removed."""
        self._root, self.simulator = root, simulator
        self._known = dict(remembered or {}) | {
            path.parent.name: record
            for path in sorted(root.glob("*/simulator.json"))
            if (record := read_record(path))
        }
        self._history: list[str] = (read_record(root / "history.json") or {}).get("used", [])
        self._notes: dict[str, dict[Path, Any]] = {}
        self._written: dict[str, set[str]] = {}
        self.logs = self._read_logs()

    def identify(self) -> str:
        """Of the versions that nothing contradicts, the one that most is known of. Or else a new one."""
        if same := [known for known in self._latest_first() if not self.differences(known)]:
            return max(same, key=lambda version: len(self._files(version)))
        version = digest(self.simulator.parts)
        taken = {*self._known}.union(*(record["same_as"] for record in self._known.values()))
        while version in taken:
            version = digest(version)
        return version

    def differences(self, version: str) -> list[str]:
        """The settings and files that differ. A program that this machine lacks differs from nothing."""
        files, new = self._files(version), self.simulator.parts
        old = {name: files[name].content or "" for name in new.keys() & files.keys()} | self._parts(version)
        differing = [
            name
            for name in {*old, *new} - self.logs
            if (name in new or not Fingerprint.is_file(name))
            and old.get(name, "") != new.get(name, "")
            and None not in (old.get(name, ""), new.get(name, ""))
        ]
        return sorted({*differing, *changed(files, self.simulator.folder, self.simulator.cache)})

    def files_here(self, version: str) -> SeenFiles:
        """All the version's files, with the paths that they have on this machine today."""
        found = {
            name: replace(file, path=path)
            for name, file in self._files(version).items()
            for path in file.places(name, self.simulator.folder)[:1]
        }
        return {name: file for name, file in (found | self.simulator.files).items() if name not in self.logs}

    def counts(self, version: str, name: str) -> bool:
        """Whether a file that was read is a part of the simulator, and not one that it writes."""
        is_written = name in self.logs or name in self._written.get(version, ())
        return not (is_written or self.simulator.ignores(name))

    def note(self, version: str, files: SeenFiles, written: Collection[str] = ()) -> None:
        """Each note is a file of its own, since jobs write them side by side."""
        if (written := set(written) - self._written.setdefault(version, set())) or files:
            note = {"files": as_records(files), "written": sorted(written)}
            write_record(self._root / version / f"read-{digest(note)}.json", note)
            self._written[version] |= written

    def note_log(self, version: str, name: str) -> None:
        """Remember that a file which is merely named is one that the simulator appends to."""
        if name not in self.simulator.files:
            return self.note(version, {}, [name])
        write_record(self._root / "logs" / digest(name), {"name": name})
        self.logs.add(name)

    def remember(self, version: str) -> dict[str, Any]:
        """All that tells whether a simulator is this version, to keep outside the store."""
        known = self._known.get(version, {"parts": self.simulator.parts, "same_as": []})
        parts = {name: part for name, part in known["parts"].items() if name not in self.logs}
        logs = sorted(self.logs)
        return {version: known | {"parts": parts, "files": as_records(self._files(version)), "logs": logs}}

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

    def declare_same(self, version: str, other: str) -> None:
        """Count another version's runs as this one's. It lasts once the group is `use`d."""
        meant = [known for known in self._known if known.startswith(other)]
        if len(meant) != 1 or not other:
            known = ", ".join(self._latest_first()) or "none"
            raise GaspError(
                f"{other!r} does not name one version of the simulator. {self._root} has: {known}."
            )
        self._known.setdefault(version, {"parts": self.simulator.parts, "same_as": []})["same_as"] += meant

    def count_finished(self, version: str) -> int:
        return sum(1 for _ in (self._root / version).glob(f"*/{RECORD}"))

    def use(self, group: list[str]) -> None:
        """Enter the simulator in use, which is the first of its group."""
        version, parts, folder = group[0], self.simulator.parts, self.simulator.folder
        record = self._known.setdefault(version, {"parts": parts, "same_as": []})
        record["same_as"] = group[1:]
        record["parts"] |= {name: part for name, part in parts.items() if not record["parts"].get(name)}
        # The others' runs count for the files as they are today, and not after a further edit.
        own = self._files(version)
        inherited = {
            name: file.now(path, self.simulator.cache)
            for other in group[1:]
            for name, file in self._files(other).items()
            if name not in own and self.counts(version, name)
            for path in file.places(name, folder)[:1]
        }
        self.note(version, inherited)
        write_record(self._root / version / "simulator.json", record)
        self._history = [*(other for other in self._history if other != version), version]
        write_record(self._root / "history.json", {"used": self._history})

    def _parts(self, version: str) -> dict[str, str | None]:
        return self._known.get(version, {}).get("parts", {})

    def _files(self, version: str) -> SeenFiles:
        """Those that the study file does not name, up to the last note of any job."""
        notes, self.logs = self._notes.setdefault(version, {}), self._read_logs()
        for path in sorted(set((self._root / version).glob("read-*.json")) - notes.keys()):
            notes[path] = read_record(path) or {"files": {}, "written": []}
            self._written.setdefault(version, set()).update(notes[path]["written"])
        # Releases up to 0.2.0 found a simulator's modules in its source, and listed them among its parts.
        files = {
            name: SeenFile(str(self.simulator.locate(name)), content, [])
            for name, content in self._parts(version).items()
            if Fingerprint.is_file(name) and name not in self.simulator.parts
        }
        for note in [self._known.get(version, {}), *notes.values()]:
            files = from_records(note.get("files", {})) | files
        return {name: file for name, file in files.items() if self.counts(version, name)}

    def _read_logs(self) -> set[str]:
        noted = {record["name"] for path in self._root.glob("logs/[!.]*") if (record := read_record(path))}
        return noted.union(*(record.get("logs", ()) for record in self._known.values()))

    def _latest_first(self) -> list[str]:
        return [
            name for name in dict.fromkeys([*reversed(self._history), *self._known]) if name in self._known
        ]
