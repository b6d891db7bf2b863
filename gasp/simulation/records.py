"""The small versioned JSON files of the run store."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from gasp.errors import GaspError

FORMAT = 1


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def write_record(path: Path, content: dict[str, Any], durable: bool = True) -> None:
    """Write all of it or nothing. `durable` also waits for the disk, which takes milliseconds."""
    partial = path.with_name(f".{path.name}.{os.urandom(4).hex()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("w", encoding="utf-8") as file:
            file.write(json.dumps({"format": FORMAT, **content}))
            if durable:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        if partial.exists():
            partial.unlink()
        raise cannot_write(path, error) from None


def read_record(path: Path) -> dict[str, Any] | None:
    """None if the file is absent or damaged. Any other fault is raised, lest a finished run be repeated."""
    try:
        content = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None
    if not isinstance(content, dict) or not isinstance(content.get("format"), int):
        return None
    if content.pop("format") > FORMAT:
        raise GaspError(f"{path} was written by a newer gasp. Upgrade gaspflow to go on with this study.")
    return content


def cannot_write(path: Path, error: OSError) -> GaspError:
    return GaspError(
        f"Cannot write {path}: {error.strerror or error}. Free some space or mend the permissions, and run "
        "the study again. Finished runs are kept."
    )
