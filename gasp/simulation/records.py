"""The small versioned JSON files of the run store."""

import hashlib
import json
from pathlib import Path
from typing import Any

from gasp.errors import GaspError
from gasp.io.atomic import atomic_path

FORMAT = 1


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def write_record(path: Path, content: dict[str, Any], durable: bool = True) -> None:
    """Write all of it or nothing. `durable` also waits for the disk, which takes milliseconds."""
    with atomic_path(path, sync=durable) as draft:
        draft.write_text(json.dumps({"format": FORMAT, **content}), encoding="utf-8")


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
