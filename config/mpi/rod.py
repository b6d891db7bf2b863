"""A rod cools through its ends and its sides. Each MPI rank holds a stretch of it."""

import json
import sys
from pathlib import Path

import numpy as np
from mpi4py import MPI

CELLS, MINUTES = 40, 10

length, diffusivity, loss = map(float, sys.argv[1:])
world = MPI.COMM_WORLD
left = world.rank - 1 if world.rank > 0 else MPI.PROC_NULL
right = world.rank + 1 if world.rank < world.size - 1 else MPI.PROC_NULL

width = length / CELLS
steps = max(200, int(4 * MINUTES * diffusivity / width**2))
# The excess temperature at this rank's points, between one more on either side; the rod's ends stay at 0.
points = np.array_split(np.arange(1, CELLS), world.size)[world.rank]
excess = np.pad(100 * np.sin(np.pi * points / CELLS), 1)
for _ in range(steps):
    world.Sendrecv(excess[1:2], left, recvbuf=excess[-1:], source=right)
    world.Sendrecv(excess[-2:-1], right, recvbuf=excess[:1], source=left)
    excess[1:-1] += MINUTES / steps * (diffusivity * np.diff(excess, 2) / width**2 - loss * excess[1:-1])

peak, hosts = world.reduce(excess.max(), MPI.MAX), world.gather(MPI.Get_processor_name())
if world.rank == 0:
    Path("result.json").write_text(json.dumps({"peak": peak, "hosts": hosts}))
