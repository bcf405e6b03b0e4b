"""Small rings against the exact evolution of all their states' probabilities."""

import itertools
import math

import numpy as np
import pytest
from oracles import assert_within_errors
from scipy.integrate import solve_ivp

import pdes_mpi

SITES, END = 6, 3


def exact_means(states, start, chance_to_change, observables):
    """{name: [mean at each whole sweep]}, where each site is tried at rate 1."""
    rings = np.array(list(itertools.product(states, repeat=SITES)))
    around = np.roll(rings, 1, axis=1) + np.roll(rings, -1, axis=1)
    changed = np.arange(len(rings))[:, None] ^ (1 << np.arange(SITES)[::-1])

    def derivative(time, probability):
        flow = probability[:, None] * chance_to_change(rings, around, time)
        return np.bincount(changed.ravel(), flow.ravel()) - flow.sum(axis=1)

    initial = (rings == start).all(axis=1).astype(float)
    times = np.arange(END + 1)
    solution = solve_ivp(
        derivative, (0, END), initial, t_eval=times, rtol=1e-8, atol=1e-10, max_step=0.05
    )
    return {
        name: [f(rings, t) @ solution.y[:, t] for t in times] for name, f in observables.items()
    }


def assert_matches(expected, engine, **options):
    trials = {"lockstep": 40_000, "async": 3000}[engine]
    result = pdes_mpi.run(
        engine=engine, lattice=SITES, pes=3, spins="up", time=END, trials=trials, seed=2, **options
    )
    by_time = result.observables.groupby("time")
    for name, means in expected.items():
        for time in range(1, END + 1):
            assert_within_errors(by_time.mean()[name][time], means[time], by_time.sem()[name][time])


@pytest.mark.parametrize("engine", ["lockstep", "async"])
@pytest.mark.parametrize(
    ("dynamics", "wave"),
    [("glauber", None), ("metropolis", None), ("glauber", "square"), ("metropolis", "sine")],
)
def test_ising(engine, dynamics, wave):
    coupling, amplitude, temperature, period = 0.8, -0.9, 1.5, 2.6

    def field(time):
        sine = math.sin(2 * math.pi * time / period)
        return amplitude * {None: 1, "sine": sine, "square": math.copysign(1, sine)}[wave]

    def chance(spins, around, time):
        boltzmann = np.exp(-2 * spins * (coupling * around + field(time)) / temperature)
        return boltzmann / (1 + boltzmann) if dynamics == "glauber" else np.minimum(1, boltzmann)

    observables = {
        "magnetization": lambda s, t: s.mean(axis=1),
        "energy": lambda s, t: -(coupling * s * np.roll(s, 1, axis=1) + field(t) * s).mean(axis=1),
    }
    assert_matches(
        exact_means((-1, 1), 1, chance, observables), engine, dynamics=dynamics, coupling=coupling,
        field=amplitude, temperature=temperature, wave=wave, period=wave and period,
    )  # fmt: skip


@pytest.mark.parametrize("engine", ["lockstep", "async"])
def test_contact_process(engine):
    rate = 1.5

    def chance(infected, around, _time):
        return np.where(infected, 1, rate * around / 2) / (1 + rate)

    expected = exact_means((0, 1), 1, chance, {"density": lambda s, t: s.mean(axis=1)})
    assert_matches(expected, engine, model="contact", param={"rate": rate})
