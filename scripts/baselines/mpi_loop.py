"""A bare step's messages in mpi4py: two Sendrecv and one Allreduce. Prints nanoseconds per step."""

import time

import numpy as np
from mpi4py import MPI

STEPS = 200_000
comm = MPI.COMM_WORLD
left, right = (comm.rank - 1) % comm.size, (comm.rank + 1) % comm.size
outgoing, incoming, mine, least = np.zeros(2), np.zeros(2), np.zeros(1), np.zeros(1)

comm.Barrier()
started = time.perf_counter()
for _ in range(STEPS):
    comm.Sendrecv(outgoing, left, 0, incoming, right, 0)
    comm.Sendrecv(outgoing, right, 1, incoming, left, 1)
    comm.Allreduce(mine, least, MPI.MIN)
if comm.rank == 0:
    print(1e9 * (time.perf_counter() - started) / STEPS)
