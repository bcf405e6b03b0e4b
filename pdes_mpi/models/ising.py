"""The kinetic Ising model: E = −J Σ s_i s_j − H(t) Σ s_i, with k_B = 1."""

import itertools
import math
from typing import Any

import numpy as np

from pdes_mpi.models.protocol import Model, bond_observable, site_observable


def flip_probability(energy_change: float, temperature: float, metropolis: bool) -> float:
    if energy_change == 0:
        exponent = 0.0
    elif temperature == 0:
        exponent = math.copysign(math.inf, energy_change)
    else:
        exponent = energy_change / temperature
    if metropolis:
        return math.exp(-max(exponent, 0.0))
    return 0.0 if exponent > 700 else 1 / (1 + math.exp(exponent))


def table_index(spin: int, neighbours: tuple[int, ...]) -> Any:
    """Unsigned, which spares the test for an index that counts from the end."""
    return np.uint64(2 * sum(neighbours) + spin + 13)


class Ising(Model):
    """In a constant field."""

    states = (-1, 1)
    temperature = 2.0
    coupling = 1.0
    field = 0.0
    dynamics = "glauber"
    wave = "constant"

    def prepare(self, lattice: tuple[int, ...]) -> None:
        self.dimensions = len(lattice)
        self.metropolis = self.dynamics == "metropolis"
        # A lone spin is its own neighbour, and that bond costs the same either way up.
        self.bond = self.coupling if lattice != (1,) else 0.0
        self.flip = self.flip_table(self.field)

    def flip_table(self, field: float) -> np.ndarray:
        table = np.zeros(27)
        for spin, total in itertools.product((-1, 1), range(-6, 7, 2)):
            change = 2 * spin * (self.bond * total + field)
            chance = flip_probability(change, self.temperature, self.metropolis)
            table[table_index(spin, (total,))] = chance
        return table

    def field_at(self, time: np.ndarray) -> np.ndarray:
        return np.full_like(time, self.field)

    def initial(self, draw: float) -> int:
        return -1 if draw < 0.5 else 1

    def update(self, state: int, neighbours: tuple[int, ...], draw: float, time: float) -> int:
        return state * (1 - 2 * (draw < self.flip[table_index(state, neighbours)]))

    @site_observable
    def magnetization(self, spin: int) -> int:
        return spin

    @bond_observable
    def alignment(self, spin: int, following: int) -> int:
        return spin * following

    def columns(self, means: dict[str, np.ndarray], time: np.ndarray) -> dict[str, np.ndarray]:
        magnetization = means["magnetization"]
        bonds = self.dimensions * means["alignment"]
        energy = -self.coupling * bonds - self.field_at(time) * magnetization
        return {"magnetization": magnetization, "energy": energy}


class _DrivenIsing(Ising):
    period = math.nan

    def prepare(self, lattice: tuple[int, ...]) -> None:
        super().prepare(lattice)
        if not self.period > 0:
            raise ValueError(f"--wave {self.wave} needs its --period, in sweeps.")
        self.frequency = 1 / self.period

    def columns(self, means: dict[str, np.ndarray], time: np.ndarray) -> dict[str, np.ndarray]:
        return super().columns(means, time) | {"field": self.field_at(time)}


class SquareWaveIsing(_DrivenIsing):
    wave = "square"

    def prepare(self, lattice: tuple[int, ...]) -> None:
        super().prepare(lattice)
        self.flips = np.column_stack([self.flip, self.flip_table(-self.field)])
        self.reversals_per_sweep = 2 * self.frequency

    def field_at(self, time: np.ndarray) -> np.ndarray:
        # Rounding must not move a sample taken at a reversal into the half period before it.
        reversals = np.floor(2 * time / self.period * (1 + 1e-14))
        return self.field * (1 - 2 * (reversals % 2))

    def update(self, state: int, neighbours: tuple[int, ...], draw: float, time: float) -> int:
        half = int(time * self.reversals_per_sweep) & 1
        return state * (1 - 2 * (draw < self.flips[table_index(state, neighbours), half]))


class SineWaveIsing(_DrivenIsing):
    wave = "sine"

    def field_at(self, time: np.ndarray) -> np.ndarray:
        return self.field * np.sin(2 * np.pi * (time / self.period % 1))

    def update(self, state: int, neighbours: tuple[int, ...], draw: float, time: float) -> int:
        cycles = time * self.frequency
        field = self.field * math.sin(2 * math.pi * (cycles - math.floor(cycles)))
        change = 2 * state * (self.bond * sum(neighbours) + field)
        return state * (
            1 - 2 * (draw < flip_probability(change, self.temperature, self.metropolis))
        )


BY_WAVE = {kind.wave: kind for kind in (Ising, SquareWaveIsing, SineWaveIsing)}
