"""Find a user's Python code, and what it imports, without running it; or load it."""

import ast
import importlib
import importlib.util
import os
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

_SEARCH_DEPTH = 3


def load_function(reference: str, folder: Path) -> Callable[..., Any]:
    """Import `file.py:function` or `package.module:function`, as if from `folder`."""
    source, _, name = reference.rpartition(":")
    # Cached bytecode misses an edit made within the same second, and would litter the study's folder.
    sys.dont_write_bytecode = True
    sys.path.insert(0, str(folder))
    if not source.endswith(".py"):
        return getattr(importlib.import_module(source), name)
    path = folder / source
    sys.path.insert(0, str(path.parent))
    spec = importlib.util.spec_from_file_location(
        f"_gasp_{path.stem}" if path.stem in sys.modules else path.stem, path
    )
    assert spec and spec.loader
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return getattr(module, name)


def source_files(reference: str, folder: Path) -> list[Path]:
    """The file that defines a function, after the `__init__.py` files of the packages around it."""
    source = reference.rpartition(":")[0]
    if source.endswith(".py"):
        return [folder / source]
    return _module_files(source, [folder, *_roots_on_path(source)])


def may_take(keyword: str, reference: str, folder: Path) -> bool:
    """Whether the function names `keyword` as a parameter; True when its source does not tell."""
    for path in source_files(reference, folder)[-1:]:
        for node in reversed(_parse(path).body):
            if isinstance(node, ast.FunctionDef) and node.name == reference.rpartition(":")[2]:
                names = [argument.arg for argument in node.args.args + node.args.kwonlyargs]
                return keyword in names or bool(node.decorator_list)
    return True


def with_imports(scripts: list[Path], folder: Path) -> set[Path]:
    """The scripts and all the user's own modules that they import. Installed libraries are left out."""
    roots = [*(script.parent for script in scripts if script.name != "__init__.py"), folder]
    found: set[Path] = set()
    subfolders = cache(lambda: list(_subfolders(folder, _SEARCH_DEPTH)))
    waiting = list(scripts)
    while waiting:
        path = Path(os.path.normpath(waiting.pop()))
        if path in found:
            continue
        found.add(path)
        for module, level in _imports(path):
            if level:
                waiting += _module_files(module, list(path.parents)[level - 1 : level])
            else:
                waiting += _module_files(module, roots) or _further_afield(module, subfolders)
    return found


def _further_afield(module: str, subfolders: Callable[[], list[Path]]) -> list[Path]:
    top = module.partition(".")[0]
    if top in sys.stdlib_module_names or top == "gasp":
        return []
    if roots := _roots_on_path(module):
        return _module_files(module, [root for root in roots if not _is_installed(root)])
    # The script may extend sys.path by itself.
    return _module_files(module, subfolders())


def _subfolders(folder: Path, depth: int) -> Iterator[Path]:
    try:
        children = sorted(path for path in folder.iterdir() if path.is_dir() and path.name[0] != ".")
    except OSError:
        return
    for child in children:
        if not any(os.path.exists(child / mark) for mark in (".gasp", "pyvenv.cfg")):
            yield child
            yield from _subfolders(child, depth - 1) if depth > 1 else ()


def _roots_on_path(module: str) -> list[Path]:
    try:
        spec = importlib.util.find_spec(module.partition(".")[0])
    except (ImportError, ValueError):
        return []
    places = (spec.submodule_search_locations or [spec.origin or ""]) if spec else []
    return [Path(place).parent for place in places if place]


def _is_installed(root: Path) -> bool:
    libraries = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")]
    return any(root.is_relative_to(library) for library in libraries)


def _module_files(module: str, roots: list[Path]) -> list[Path]:
    for root in roots:
        files: list[Path] = []
        for part in module.split("."):
            choices = [root / part / "__init__.py", root / f"{part}.py", *root.glob(f"{part}.*so")]
            files += [path for path in choices if os.path.isfile(path)][:1]
            root = root / part
        if files:
            return files
    return []


def _imports(path: Path) -> Iterator[tuple[str, int]]:
    for node in ast.walk(_parse(path)):
        if isinstance(node, ast.Import):
            yield from ((alias.name, 0) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            # What follows `import` may be a submodule.
            for alias in node.names:
                yield ".".join(filter(None, [node.module, alias.name.strip("*")])), node.level


def _parse(path: Path) -> ast.Module:
    try:
        return ast.parse(path.read_bytes() if path.suffix == ".py" else "")
    except (OSError, SyntaxError, ValueError):
        return ast.Module([], [])  # running it gives the better message
