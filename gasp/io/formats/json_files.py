"""JSON files. A single number needs nothing heavy."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gasp.errors import GaspError
from gasp.io import limits
from gasp.io.text import absent_name, decode, read_bytes


def load_json(path: Path) -> Any:
    content = read_bytes(path, limits.MAX_BYTES, limits.FOR_LARGE_FILES)
    try:
        return json.loads(decode(content, path, None, "Save it as UTF-8."))
    except (json.JSONDecodeError, RecursionError) as error:
        raise GaspError(f"{path} cannot be read as JSON ({error})") from error


def descend(content: Any, key: str, file: str) -> Any:
    """What lies at a key such as `a.b.0`. A name is looked up in every item of a list."""
    if isinstance(content, dict) and key in content:
        return content[key]
    head, _, rest = key.partition(".")
    if isinstance(content, list) and re.fullmatch(r"-?\d+", head):
        if not -len(content) <= int(head) < len(content):
            raise GaspError(f"a list in {file} has no item {head}")
        content = content[int(head)]
    elif isinstance(content, list):
        return [descend(item, key, file) for item in content]
    elif isinstance(content, dict) and head in content:
        content = content[head]
    else:
        raise absent_name(head, content if isinstance(content, dict) else [], file, "key")
    return descend(content, rest, file) if rest else content


def leaves(content: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Everything that is not a group, with its key."""
    if isinstance(content, list) and content and isinstance(content[0], dict):
        content = {
            name: [item.get(name) for item in content if isinstance(item, dict)] for name in content[0]
        }
    if not isinstance(content, dict):
        yield key, content
        return
    for name, item in content.items():
        yield from leaves(item, f"{key}.{name}" if key else name)
