"""Ising kinetics."""

import functools
import math
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy.special import ellipk, ive

from pdes_mpi import Result, analysis
from pdes_mpi.analysis import Estimate
from validation.cases import Case, Measure, Row, growth_exponent, mean, over_trials, sampled

COLD = f"{0.8 * 2.269185:.6f}"
TANH = math.tanh(1 / 2)


def onsager(temperature: float) -> float:
    k = 2 / temperature
    integral = ellipk((2 * math.sinh(k) / math.cosh(k) ** 2) ** 2)
    return -(1 + 2 / math.pi * (2 * math.tanh(k) ** 2 - 1) * integral) / math.tanh(k)


@functools.cache
def independently(arguments: str, source: str = "validation/switching.c") -> np.ndarray:
    """The numbers that one of the simulators in C prints."""
    with tempfile.TemporaryDirectory() as folder:
        scripts, program = Path(__file__).parent.parent, Path(folder, "simulator")
        subprocess.run(["cc", "-O2", scripts / source, "-o", program, "-lm"], check=True)
        return np.array(subprocess.check_output([program, *arguments.split()]).split(), float)


def independent_lifetimes() -> np.ndarray:
    return independently(f"lifetime 128 {COLD} -0.3 3000")


def independent_spread() -> Estimate:
    times = independent_lifetimes()
    variance, error = over_trials((times - times.mean()) ** 2)
    return Estimate(math.sqrt(variance), error / (2 * math.sqrt(variance)))


def driven(half: int) -> Case:
    return Case(
        f"--lattice 64x64 --temperature {COLD} --field 0.3 --wave square --period {2 * half}"
        f" --spins up --time {380 * half} --trials 8 --ring-ranks 1",
        Row(
            f"mean size of Q, half period {half}",
            lambda run: analysis.period_averages(run, skip=10).mean_abs,
            lambda: over_trials(independently(f"driven 64 {COLD} 0.3 8 {half} 190")),
        ),
    )


def correlation_at_3(run: Result) -> Estimate:
    return Estimate(*analysis.correlation(run).loc[3, ["correlation", "correlation_error"]])


def exponent(name: str) -> Measure:
    return lambda sweep: getattr(analysis.critical_exponents(sweep), name)


CASES = [
    Case(
        "--lattice 1e5 --pes 2 --spins up --time 10 --trials 64",
        Row(
            "chain, m(10) = exp(−(1 − tanh(2J/T)) t)",
            sampled("magnetization", 10),
            math.exp(-10 * (1 - math.tanh(1))),
        ),
    ),
    Case(
        "--lattice 1e5 --pes 2 --temperature 0 --time 10 --trials 64",
        Row(
            "chain at T = 0, walls at t = 10: ½ e^(−2t) (I₀(2t) + I₁(2t))",
            sampled("(1 + energy) / 2", 10),
            (ive(0, 20) + ive(1, 20)) / 2,
        ),
    ),
    Case(
        "--lattice 1e4 --pes 2 --dynamics metropolis --time 4000 --trials 16",
        Row("chain, energy: −J tanh(J/T)", mean("energy", 200), -TANH),
        Row(
            "its specific heat: (J/T)²/cosh²(J/T)",
            lambda run: analysis.specific_heat(run, 200),
            (1 - TANH**2) / 4,
        ),
        Row("its correlation C(3) = tanh³(J/T)", correlation_at_3, TANH**3),
    ),
    Case(
        "--lattice 256x256 --pes 2 --spins up --time 1000 --trials 16",
        Row("square at T = 2, Onsager's energy", mean("energy", 200), onsager(2)),
        Row("Yang's magnetization", mean("magnetization", 200), (1 - math.sinh(1) ** -4) ** 0.125),
    ),
    Case(
        "--lattice 256x256 --pes 2 --temperature 3 --time 1000 --trials 16",
        Row("square at T = 3, Onsager's energy", mean("energy", 200), onsager(3)),
    ),
    Case(
        "sweep --lattice 8x8,16x16,32x32 --temperature 2.17,2.22,2.27,2.32,2.37 --pes 1"
        " --dynamics metropolis --spins up --time 4e5 --measure-every 10 --trials 8",
        Row("square, T_c = 2J/ln(1 + √2)", exponent("critical"), 2 / math.log(1 + math.sqrt(2))),
        Row("its exponent ν", exponent("nu"), 1),
        Row("its exponent β/ν", exponent("beta_over_nu"), 1 / 8),
        Row("its exponent γ/ν", exponent("gamma_over_nu"), 7 / 4),
    ),
    Case(
        "--lattice 512x512 --pes 2 --temperature 1.361511 --time 256 --spins-at 4,32,256"
        " --trials 16 --spins-trials 16",
        Row("growth exponent of domains, early", growth_exponent, None),
    ),
    Case(
        "--lattice 512x512 --pes 2 --temperature 1.361511 --time 2048 --spins-at 32,256,2048"
        " --trials 8 --spins-trials 8",
        Row("domains grow as t^(1/2), late", growth_exponent, 1 / 2),
    ),
    Case(
        f"--lattice 128x128 --temperature {COLD} --field -0.3 --spins up --time 110"
        " --measure-every 0.25 --trials 1000 --ring-ranks 1",
        Row(
            "lifetime in sweeps",
            lambda run: analysis.lifetimes(run).mean,
            lambda: over_trials(independent_lifetimes()),
        ),
        Row("its spread", lambda run: analysis.lifetimes(run).spread, independent_spread),
    ),
    *map(driven, (30, 70, 200)),
    Case(
        "--engine rejection-free --lattice 16x16 --temperature 0.25 --field -1.5 --spins up"
        " --time 1e12 --measure-every 2e7 --stop-when magnetization<=0 --trials 20000"
        " --ring-ranks 1",
        Row(
            "cold lifetime in sweeps",
            lambda run: analysis.lifetimes(run).mean,
            lambda: Estimate(*independently("16 0.25 -1.5 0 escape 1e5", "baselines/nfold.c")[2:]),
        ),
    ),
]
