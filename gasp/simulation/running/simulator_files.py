"""Note the files that a simulator reads as it runs, and stop it before two versions of one are mixed."""

from pathlib import Path

from gasp.errors import GaspError
from gasp.simulation.reads.named import is_code
from gasp.simulation.reads.trace import Reads
from gasp.simulation.versions import Versions


class SimulatorFiles:
    def __init__(self, versions: Versions, version: str) -> None:
        self._versions, self._version = versions, version
        self._known = versions.files_here(version)
        self.scripts = versions.simulator.scripts

    def check(self) -> None:
        if changed := self._changed():
            raise _edited(changed[0])

    def note(self, reads: Reads, has_worked: bool) -> None:
        """Before the run gets its record, so that no finished run has read a file that is not noted."""
        versions, version = self._versions, self._version
        folder = versions.simulator.folder
        written = {
            name for name in reads.written if versions.counts(version, name) and (folder / name).exists()
        }
        if written or any(versions.counts(version, name) for name in reads.opened.keys() - self._known):
            self._known = versions.files_here(version) | self._known  # other jobs note files too
        for name in self._changed():
            if (file := reads.opened.get(name)) and not file.is_named and reads.is_new(file):
                raise _edited(name)  # this very run has read the new one
        found = {
            name: reads.hashed(file, versions.simulator.cache)
            for name, file in reads.opened.items()
            if name not in self._known
            and versions.counts(version, name)
            # What appears during a run was made by it, unless it is code that the user is editing.
            and (not reads.is_new(file) or (not file.is_named and is_code(Path(file.path))))
            # Supplying what a failed run lacked does not change the runs that worked.
            and (has_worked or file.signature[0])
        }
        versions.note(version, found, written)
        self._known |= found

    def _changed(self) -> list[str]:
        """Files that are merely named and only grow during runs are taken to be the simulator's own logs."""
        changed = []
        for name, file in list(self._known.items()):
            if (today := file.now(cache=self._versions.simulator.cache)).content == file.content:
                self._known[name] = today
            elif file.is_named and file.has_only_grown():
                self._versions.note_log(self._version, name)
                del self._known[name]
            elif name in self._versions.files_here(self._version):
                changed.append(name)
            else:  # another job has found that the simulator writes it
                del self._known[name]
        return changed


def _edited(name: str) -> GaspError:
    return GaspError(
        f"{name} changed while the study ran, so it stopped rather than mix two simulators. Undo the edit, "
        "or see `gasp status` for how to keep the finished runs if it changes no result. If the simulator "
        "writes this file itself, list it under `simulator.ignore`."
    )
