"""The Glauber chain of 2²⁰ spins in simulus, on one clock. Prints nanoseconds per event."""

import math
import random
import time

import simulus

SITES, TEMPERATURE, EVENTS = 1 << 20, 2.0, 200_000
generator = random.Random(1)
spins = generator.choices((-1, 1), k=SITES)
flip = {aligned: 1 / (1 + math.exp(2 * aligned / TEMPERATURE)) for aligned in (-2, 0, 2)}
simulator = simulus.simulator()


def attempt():
    site = generator.randrange(SITES)
    if generator.random() < flip[spins[site] * (spins[site - 1] + spins[(site + 1) % SITES])]:
        spins[site] *= -1
    simulator.sched(attempt, offset=generator.expovariate(1))


simulator.sched(attempt, offset=0)
started = time.perf_counter()
simulator.run(until=EVENTS)
print(1e9 * (time.perf_counter() - started) / EVENTS)
