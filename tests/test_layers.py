import ast
import re
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import grimp
from studies import ROOT

SOURCES = list((ROOT / "gasp").rglob("*.py"))


def test_imports_point_down_the_layers():
    linter = Path(sys.executable).with_name("lint-imports")
    result = subprocess.run([linter, "--no-cache"], cwd=ROOT, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr


def test_no_imports_form_a_circle():
    graph = grimp.build_graph("gasp", cache_dir=None, exclude_type_checking_imports=True)
    order = TopologicalSorter({name: graph.find_modules_directly_imported_by(name) for name in graph.modules})
    assert len(list(order.static_order())) == len(graph.modules)


def test_no_folder_is_crowded():
    modules = Counter(path.parent for path in SOURCES if path.name != "__init__.py")
    assert max(modules.values()) <= 16, modules.most_common(3)


def test_private_members_are_used_in_their_own_module_alone():
    for path in SOURCES:
        source = path.read_text()
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Attribute) and re.fullmatch(r"_[a-z]\w*", node.attr):
                is_own = re.search(rf"(self\.|def |class |^ +){node.attr}\b", source, re.MULTILINE)
                assert is_own or node.attr in ("_exit", "_getframe", "_replace", "_asdict"), (
                    f"{path}:{node.lineno}"
                )
