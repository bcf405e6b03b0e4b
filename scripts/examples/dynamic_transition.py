"""The dynamic phase transition.

Physics: a square Ising lattice at T = 0.8 T_c is driven by a square-wave field of amplitude 0.3.
The magnetization needs about 75 sweeps to reverse in that field. If the half period is shorter,
it cannot follow, and its average over a period, Q, stays near ±1. If it is longer, Q vanishes.

The transition is far from equilibrium, and yet has the exponents of the square Ising model
(Korniss, White, Rikvold and Novotny, 2001). A sweep over three sizes measures them. It crosses the
transition by raising the field at a short period, where small lattices and short runs will do.

Command: mpirun -n 2 python scripts/examples/dynamic_transition.py [--small]
Cost:    2·10¹⁰ events, about two minutes on two cores. Writes dynamic_transition.png, and the
         sweep dynamic_transition/ (400 MB), whose `pdes-mpi report` shows the data collapse.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from mpi4py import MPI

import pdes_mpi
from pdes_mpi import analysis

IS_SMALL = "--small" in sys.argv
HALF_PERIODS = [30, 70, 200] if IS_SMALL else [30, 50, 60, 65, 70, 75, 80, 90, 120, 200]
DRIVEN = {"pes": 1, "temperature": 0.8 * 2.269185, "wave": "square", "spins": "up", "quiet": True}
ISING = {"nu": 1, "beta_over_nu": 1 / 8, "gamma_over_nu": 7 / 4}

results = [
    pdes_mpi.run(
        lattice=(64, 64), ring_ranks=1, trials=max(8, MPI.COMM_WORLD.size), field=0.3,
        period=2 * half, time=2 * half * (12 if IS_SMALL else 100), seed=half, **DRIVEN,
    )
    for half in HALF_PERIODS
]  # fmt: skip

sweep = pdes_mpi.sweep(
    lattice=["6x6", "18x18"] if IS_SMALL else ["8x8", "16x16", "32x32"],
    field=[0.6, 0.7, 0.8, 0.9] if IS_SMALL else [0.64, 0.68, 0.72, 0.76, 0.8],
    period=20, measure_every=2, time=4000 if IS_SMALL else 200_000, trials=8, seed=2,
    out=None if IS_SMALL else "dynamic_transition", **DRIVEN,
)  # fmt: skip

if MPI.COMM_WORLD.rank == 0:
    orders = [analysis.period_averages(result, skip=10) for result in results]
    figure, (order, binder, loops) = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
    for axes, name, label in ((order, "mean_abs", "⟨|Q|⟩"), (binder, "binder", "Binder cumulant")):
        value, error = np.transpose([getattr(found, name) for found in orders])
        axes.errorbar(HALF_PERIODS, value, error, marker="o", capsize=2, color="#0072B2")
        axes.set(xlabel="half period (sweeps)", ylabel=label)

    for half, found in zip(HALF_PERIODS, orders, strict=True):
        print(f"half period {half}: ⟨|Q|⟩ = {found.mean_abs}, Binder cumulant {found.binder}")
    for index, style in ((0, "-"), (-1, "--")):
        cycle = analysis.hysteresis(results[index], skip=10)
        label = f"half period {HALF_PERIODS[index]}: loop area {cycle.area.value:.2f}"
        loops.plot(cycle.loop["phase"], cycle.loop["magnetization"], style, label=label)
    loops.set(xlabel="phase of the field", ylabel="magnetization", ylim=(-1.7, 1.1))
    loops.legend(loc="lower center")
    figure.savefig("dynamic_transition.png", dpi=90)

    exponents = analysis.critical_exponents(sweep, along="field")
    print(f"at period 20, the critical field is {exponents.critical}")
    for name, exact in ISING.items():
        print(f"{name} = {getattr(exponents, name)}, where the Ising model has {exact:g}")
