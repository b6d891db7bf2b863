"""Pin each dependency at the lowest version that pyproject.toml allows. Usage: lowest.py EXTRA..."""

import sys
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [line for extra in sys.argv[1:] for line in project["optional-dependencies"][extra]]
for requirement in map(Requirement, project["dependencies"] + extras):
    [lowest] = [each.version for each in requirement.specifier if each.operator == ">="]
    print(f"{requirement.name}=={lowest}")
