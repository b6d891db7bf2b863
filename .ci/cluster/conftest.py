"""These tests need the private cluster: `tests/slurm.sh accounting pytest .ci/cluster/test_accounting.py`."""

import os
import subprocess

import pytest
from studies import start, wait_for

# The plugin waits longer each time that nothing has ended.
QUICKLY = ["--slurm-init-seconds-before-status-checks", 1, "--seconds-between-status-checks", 1]
PATIENCE = 900


class Cluster:
    def __init__(self):
        self.started = []
        self._earlier = set(self.ask("squeue", "-h", "-t", "all", "-o", "%i").split())

    def ask(self, *command):
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()

    def run(self, folder, *options):
        command = ["run", "study.yaml", "--profile", "slurm", "--", *options, *QUICKLY]
        self.started.append(start(*command, cwd=folder))
        return self.started[-1]

    def finish(self, process, code=0):
        output = process.communicate(timeout=PATIENCE)[0]
        assert process.returncode == code, output
        return output

    def wait(self, condition, process):
        wait_for(lambda: condition() or process.poll() is not None, PATIENCE)
        assert process.poll() is None, process.communicate()[0]

    def jobs(self, *fields):
        """The study's jobs in this test, in order, as tuples of squeue's fields."""
        rows = self.ask("squeue", "-h", "-t", "all", "-S", "i", "-o", "|".join(["%i", "%k", *fields]))
        split = (row.split("|") for row in rows.splitlines())
        return [
            tuple(rest) for job, comment, *rest in split if job not in self._earlier and "rule_" in comment
        ]


@pytest.fixture
def cluster():
    if os.environ.get("SLURM_CONF") != f"{os.environ.get('GASP_TEST_SLURM')}/slurm.conf":
        pytest.fail("Run this under tests/slurm.sh, so that it cannot reach a real cluster.")
    yield (cluster := Cluster())
    for process in cluster.started:
        process.kill()
        process.communicate()
    cluster.ask("scancel", "--me")
    wait_for(lambda: not cluster.ask("squeue", "-h"), PATIENCE)
