"""The lockstep ring and its statistics in vectorised NumPy. Prints nanoseconds per PE-step."""

import time

import numpy as np

PES, SITES, DELTA, STEPS = 10_000, 10, 10.0, 3000

generator = np.random.Generator(np.random.SFC64(1))
padded = np.zeros(PES + 2)
tau = padded[1:-1]
tau += generator.standard_exponential(PES)
site = generator.integers(SITES, size=PES, dtype=np.uint8)
log = []

started = time.perf_counter()
for _ in range(STEPS):
    padded[0], padded[-1] = tau[-1], tau[0]
    gvt, mean = tau.min(), tau.mean()
    blocked = ((site == 0) & (tau >= padded[:-2])) | ((site == SITES - 1) & (tau > padded[2:]))
    free = np.flatnonzero(~blocked & (tau <= gvt + DELTA))
    below = mean - tau
    slow = np.maximum(below, 0)
    groups = np.count_nonzero(below >= 0), slow.sum(), slow @ slow
    log.append((len(free), gvt, mean, tau.max(), below @ below, np.count_nonzero(blocked), groups))
    tau[free] += generator.standard_exponential(len(free))
    site[free] = generator.integers(SITES, size=len(free), dtype=np.uint8)
print(1e9 * (time.perf_counter() - started) / (PES * STEPS))
