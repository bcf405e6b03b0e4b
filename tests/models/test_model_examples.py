"""The small versions of the example models meet the known answers."""

import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from launching import ROOT
from oracles import assert_within_errors

import pdes_mpi


def variables_of(name, monkeypatch):
    """The pytest parent must not start MPI, so the script is only told that it is rank 0."""
    alone = SimpleNamespace(MPI=SimpleNamespace(COMM_WORLD=SimpleNamespace(rank=0)))
    monkeypatch.setitem(sys.modules, "mpi4py", alone)
    monkeypatch.setattr(sys, "argv", [name, "--small"])
    found = runpy.run_path(f"{ROOT}/scripts/examples/{name}.py", run_name="__main__")
    assert Path(f"{name}.png").read_bytes().startswith(b"\x89PNG")
    return found


def test_exclusion(monkeypatch):
    found = variables_of("exclusion", monkeypatch)
    for count, *measured in zip(range(1, 12), found["currents"], found["errors"], strict=True):
        assert_within_errors(measured[0], count * (12 - count) / (12 * 11), measured[1])


def test_dimers(monkeypatch):
    found = variables_of("dimers", monkeypatch)
    error = np.sqrt(0.5 / 64**2)  # a binomial bound, for sites that are covered in pairs
    for time, coverage in found["chain"][["time", "coverage"]].to_numpy():
        assert_within_errors(coverage, 1 - np.exp(-2 * (1 - np.exp(-time))), error)
    assert_within_errors(np.mean(found["square"].spins > 0), 0.90682, np.sqrt(0.907 * 0.093) / 64)


def test_random_bonds(monkeypatch):
    for row in variables_of("random_bonds", monkeypatch)["sweep"].table.itertuples():
        assert_within_errors(row.energy, -2 * np.tanh(1 / row.temperature), row.energy_error)


def test_oxidation_reacts_only_within_the_known_window(monkeypatch):
    for run in variables_of("oxidation", monkeypatch)["sweep"]:
        y, last = run.summary["config"]["param"]["y"], run.observables.iloc[-1]
        assert run.summary["results"]["frozen_trials"] == (not 0.3874 < y < 0.5256)
        assert (last["O"] == 1, last["CO"] == 1) == (y < 0.3874, y > 0.5256)


def test_islands(monkeypatch):
    found = variables_of("islands", monkeypatch)
    # From an independent simulator in C.
    known = {1e5: (0.00814, 0.00001), 1e7: (0.001867, 0.000008)}
    for ratio, density, error in zip(known, found["densities"], found["errors"], strict=True):
        assert_within_errors(density, known[ratio][0], np.hypot(error, known[ratio][1]))


def test_lattice_gas(monkeypatch):
    for row in variables_of("lattice_gas", monkeypatch)["sweep"].table.itertuples():
        m = (1 - np.sinh(0.5 / row.temperature) ** -4) ** (1 / 8)
        assert_within_errors(row.atom, 0.5 + (row.composition_atom - 0.5) * m, row.atom_error)


def test_oxygen_alone_on_ruthenium_oxide_stays_on_langmuirs_isotherm():
    oxide = runpy.run_path(f"{ROOT}/scripts/examples/ruthenium_oxide.py")["RutheniumOxide"]
    temperature, pressure = 900, 0.1
    # The Sackur-Tetrode equation in its usual form at 1 bar, and a rotor with three spin states.
    translation = 1.5 * np.log(32) + 2.5 * np.log(temperature) - np.log(pressure) - 1.1517 - 2.5
    potential = -(translation + np.log(1.5 * temperature / 2.08))  # of O₂, over kT
    odds = np.exp(potential / 2 + 1.0 * 11604.5 / temperature)  # a cus site binds O by 1 eV
    share = odds / (1 + odds)

    class AtEquilibrium(oxide):  # from any other start, dimers in a row relax only as a power of t
        def initial(self, draw, sublattice):
            return "O" if sublattice == 0 or draw < share else "empty"

    model = AtEquilibrium(temperature=temperature, p_co=0, p_o2=pressure)
    result = pdes_mpi.run(model=model, lattice="8x32", time=4e-6, trials=16, seed=1)
    assert result.observables["o2_out"].max() > 20 * 8 * 32
    coverage = result.observables.query("time > 2e-6").groupby("trial")["O_cus"].mean()
    assert_within_errors(coverage.mean(), share, coverage.sem())
