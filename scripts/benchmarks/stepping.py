"""The lockstep engine, and what a run costs beside its events."""

import sys

from benchmarks import measuring
from benchmarks.measuring import SCRATCH, in_turns, launch, pdes, per_pe_step, ratio, script

LARGE_RING = "--pes 10000 --sites 10 --delta 10 --model none"
# For each: its ring, and the most that the model may multiply the cost of a step by.
WITH_MODELS = (
    ("chain, N_V = 1", "--pes 1000 --sites 1", 1.7),
    ("chain, N_V = 100", "--pes 1000 --sites 100", 2.7),
    ("1024×64, L = 256", "--pes 256 --lattice 1024x64", 3),
)


def lockstep() -> None:
    unvectorised = {"NUMBA_LOOP_VECTORIZE": "0", "PDES_MPI_CACHE": SCRATCH.name}
    numpy, large, small, scalar = in_turns(
        {
            "NumPy, L = 10⁴": script("numpy_ring.py"),
            "lockstep, L = 10⁴": per_pe_step(f"{LARGE_RING} --steps 10000"),
            "lockstep, 1024 trials of L = 100": per_pe_step(
                f"{LARGE_RING} --pes 100 --trials 1024 --steps 1000"
            ),
            "lockstep, L = 10⁴, vectoriser off": per_pe_step(
                f"{LARGE_RING} --steps 2000", **unvectorised
            ),
        },
        "ns per PE-step",
    )
    ratio("speed over NumPy", numpy / large, at_least=4)
    ratio("cost of small rings over the large one", small / large, at_most=2)
    ratio("gain from vectorising", scalar / large)


def stepped_models() -> None:
    """What carrying out the events adds to a step of the bare horizon."""
    for name, ring, most in WITH_MODELS:
        options = f"{ring} --steps 50000 --log-every 1000"
        bare, ising = in_turns(
            {
                f"{name}, no model": per_pe_step(f"{options} --model none"),
                f"{name}, Ising": per_pe_step(options),
            },
            "ns per PE-step",
        )
        ratio("cost with the model over that without", ising / bare, at_most=most)


def messages() -> None:
    bare, ours = in_turns(
        {
            "mpi4py: two Sendrecv, one Allreduce": script("mpi_loop.py", ranks=2),
            "lockstep, one PE on each of 2 ranks": per_pe_step("--steps 200000", ranks=2),
        },
        "ns per step",
    )
    ratio("cost over the bare loop", ours / bare, at_most=1.5)


def startup() -> None:
    imports, tiny, _ = in_turns(
        {
            "import numba, mpi4py.MPI": lambda: (
                launch(sys.executable, "-c", "import numba, mpi4py.MPI").seconds
            ),
            "a tiny run": lambda: pdes("--pes 4 --steps 100")[1].seconds,
            "the default run on 8 ranks": lambda: pdes("", ranks=8)[1].seconds,
        },
        "s",
    )
    ratio("tiny run over the imports", tiny / imports, at_most=3)


def growth() -> None:
    for what, smaller, larger in (
        ("L", "--pes 1e5 --steps 1000", "--pes 1e6 --steps 1000"),
        ("steps", "--pes 100 --steps 1e5", "--pes 100 --steps 1e6"),
    ):
        outcomes = [
            min(
                (pdes(f"{LARGE_RING} {size}")[1] for _ in range(measuring.REPEATS)),
                key=lambda o: o.seconds,
            )
            for size in (smaller, larger)
        ]
        for size, outcome in zip((smaller, larger), outcomes, strict=True):
            print(f"  {size:<46}{outcome.seconds:10.3f} s, {outcome.megabytes:.0f} MB")
        ratio(
            f"time for 10 times the {what}", outcomes[1].seconds / outcomes[0].seconds, at_most=10
        )
        ratio("memory", outcomes[1].megabytes / outcomes[0].megabytes, at_most=10)
