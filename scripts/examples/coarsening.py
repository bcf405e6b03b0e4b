"""Coarsening after a quench.

Physics: a random square lattice is put at T = 0.6 T_c. Domains form and grow, driven by the
curvature of their walls, so their size rises as t^(1/2) (the Allen-Cahn law).

Command: mpirun -n 2 python scripts/examples/coarsening.py [--small]
Cost:    10⁹ events, about 10 seconds on two cores. Writes coarsening.png.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from mpi4py import MPI
from scipy.special import ellipk

import pdes_mpi

SIDE, TIMES = (64, [1, 4, 16]) if "--small" in sys.argv else (1024, [10, 100, 1000])
TEMPERATURE = 0.6 * 2.269185

result = pdes_mpi.run(
    lattice=(SIDE, SIDE), pes=16, temperature=TEMPERATURE, time=TIMES[-1], spins_at=TIMES, seed=1
)

if MPI.COMM_WORLD.rank == 0:
    # Above Onsager's equilibrium value, the energy is in walls: 2 per broken bond.
    k = 2 / TEMPERATURE
    integral = ellipk((2 * np.sinh(k) / np.cosh(k) ** 2) ** 2)
    equilibrium = -(1 + 2 / np.pi * (2 * np.tanh(k) ** 2 - 1) * integral) / np.tanh(k)
    time, energy = result.observables.query("time > 0")[["time", "energy"]].to_numpy().T
    size = 2 / (energy - equilibrium)
    late = time >= TIMES[0]
    print(f"domains grow as t^{np.polyfit(np.log(time[late]), np.log(size[late]), 1)[0]:.2f}")

    figure, (*pictures, growth) = plt.subplots(1, 4, figsize=(13, 3.4), layout="constrained")
    for axes, (sweeps, lattice) in zip(pictures, result.spins_at.items(), strict=True):
        axes.imshow(lattice, cmap="cividis")
        axes.set(title=f"{sweeps:g} sweeps", xticks=[], yticks=[])
    growth.loglog(time, size, label="measured")
    growth.loglog(time, size[-1] * np.sqrt(time / time[-1]), "k--", label="$t^{1/2}$")
    growth.set(xlabel="time (sweeps)", ylabel="domain size (sites)")
    growth.legend()
    figure.savefig("coarsening.png", dpi=90)
