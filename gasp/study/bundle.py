"""Where the workflow and the examples lie: inside the package once installed, beside it in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
_ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent

SNAKEFILE = str(_ROOT / "Snakefile")
"""The path of the workflow's Snakefile, for using a study as a module of your own Snakemake workflow."""

PROFILES = _ROOT / "workflow" / "profiles"
EXAMPLES = _ROOT / "config"
DEFAULT_EXAMPLE = "borehole"


def example_names() -> list[str]:
    return sorted(path.parent.name for path in EXAMPLES.glob("*/study.yaml"))
