"""Glauber dynamics as a user would write it, to compare with the built-in model."""

import numpy as np

from pdes_mpi import Model, bond_observable, site_observable


class UserIsing(Model):
    states = (-1, 1)
    temperature = 2.0

    def prepare(self, lattice):
        self.flip = 1 / (1 + np.exp(2 * np.arange(-6, 7) / self.temperature))

    def update(self, state, neighbours, draw, time):
        return -state if draw < self.flip[state * sum(neighbours) + 6] else state

    @site_observable
    def magnetization(self, state):
        return state

    @bond_observable
    def alignment(self, state, following):
        return state * following
