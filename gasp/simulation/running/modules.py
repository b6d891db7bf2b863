"""The variables that a cluster's environment modules set, from Lmod or Environment Modules."""

import json
import subprocess
import sys
from collections.abc import Mapping

from gasp.errors import GaspError

# `module` is a shell function. The script is fixed, and the names reach it as arguments.
_SCRIPT = """
python=$1 wanted=("${@:2}")
set --
type module || . "$MODULESHOME/init/bash" || { own=$PATH; . /etc/profile; PATH=$own:$PATH; }
exec 2>&4 4>&-
module load "${wanted[@]}" >&2 || exit
exec "$python" -I -c 'import json, os; print(json.dumps(dict(os.environ)))' >&3
"""


def with_modules(names: list[str], variables: Mapping[str, str]) -> dict[str, str]:
    """The variables as they are once the modules have been loaded."""
    if not names:
        return dict(variables)
    script = f"exec 3>&1 4>&2 > /dev/null 2>&1{_SCRIPT}"
    done = subprocess.run(
        ["bash", "-c", script, "bash", sys.executable, *names],
        env=variables,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        check=False,
    )
    loaded = {} if done.returncode else json.loads(done.stdout)
    # Old releases of `module` end with 0 whatever happens.
    if not loaded.get("LOADEDMODULES"):
        raise GaspError(
            f"`module load {' '.join(names)}` failed. Correct `simulator.modules`; `module avail` lists "
            f"the names.\n{done.stderr.decode(errors='replace').strip()[-1000:]}"
        )
    return loaded
