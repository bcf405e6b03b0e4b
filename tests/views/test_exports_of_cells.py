"""Exports of lattices with several sites in a cell, read back by ASE, xarray and VTK."""

import json
from pathlib import Path

import numpy as np
import pytest
from made_up import run_with_frames
from read_back import READERS, vtk_frames
from unit_cells import NAMED, CellGraph, random_cell

from pdes_mpi import UnitCell
from pdes_mpi.cli import main
from pdes_mpi.lattice.geometry import Lattice
from pdes_mpi.lattice.neighbourhoods import NEIGHBOURHOODS

CELLS = {
    "honeycomb": ((4, 3), NAMED["honeycomb"]),
    "kagome": ((2, 5), NAMED["kagome"]),
    "a chain": ((7,), random_cell(1, 1, 3, 4)),
    "2-d": ((4, 5), random_cell(2, 2, 4, 7)),
    "3-d": ((3, 5, 4), random_cell(3, 3, 3, 8)),
    "square": ((3, 4), (np.eye(2), [("top", (0, 0)), ("hollow", (0.5, 0.5))], 0.8)),
    "in a large unit": ((3, 4), (3.1e-7 * np.eye(2), [("a", (0, 0)), ("b", (1 / 3, 0))], 3.1e-7)),
    "one site off the corner": ((3, 4), (np.eye(2), [("top", (0.25, 0.5))], 1)),
}


@pytest.fixture(params=CELLS)
def exported(request, monkeypatch):
    """Exports a frame in which a site's label is the greatest int32 less its number."""
    shape, cell = CELLS[request.param]
    monkeypatch.setitem(NEIGHBOURHOODS, "mine", {len(shape): UnitCell(*cell)})
    graph = CellGraph(shape, cell, "open")
    labels = np.int32(2**31 - 1 - np.arange(len(graph.sites)))
    labels = labels.reshape(Lattice(shape, "mine").shape)

    def export(to):
        options = {"lattice": shape, "neighbourhood": "mine", "boundary": "open"}
        run_with_frames([{0.0: np.flip(labels), 1.0: labels}], **options)
        assert main(["export", "run", "--to", to]) == 0
        return graph, cell

    return export


def numbers(labels):
    return 2**31 - 1 - np.asarray(labels)


@pytest.mark.oldest
@pytest.mark.parametrize("to", READERS)
def test_each_label_lies_at_its_sites_true_position(exported, to):
    graph, (vectors, sites, _) = exported(to)
    _, (_, positions, labels, _) = READERS[to]()
    assert sorted(numbers(labels)) == list(graph.sites)
    expected = [np.add(cell, sites[own][1]) @ vectors for *cell, own in graph.positions]
    expected = np.pad(expected, [(0, 0), (0, 3 - len(vectors))])
    np.testing.assert_allclose(positions, expected[numbers(labels)], atol=1e-9 * np.max(vectors))


@pytest.mark.oldest
@pytest.mark.parametrize("exported", list(CELLS)[:-1], indirect=True)
class TestKinds:
    def test_in_vtk_with_the_bonds(self, exported):
        from vtkmodules.util.numpy_support import vtk_to_numpy

        graph, _ = exported("vtk")
        _, (_, grid) = vtk_frames()
        of_points = grid.GetPointData()
        at = numbers(vtk_to_numpy(of_points.GetArray("state")))
        names = grid.GetFieldData().GetAbstractArray("kinds")
        kinds = [names.GetValue(n) for n in vtk_to_numpy(of_points.GetArray("kind"))]
        assert kinds == [graph.kinds[site] for site in at]
        ends = at[vtk_to_numpy(grid.GetLines().GetConnectivityArray())].reshape(-1, 2)
        assert sorted(map(sorted, ends.tolist())) == sorted(map(sorted, graph.bonds))
        assert grid.GetNumberOfVerts() == len(at)

    def test_in_a_dump_whose_box_holds_the_sites(self, exported):
        import ase.io

        graph, _ = exported("dump")
        atoms, lines = ase.io.read("run/lattice.dump"), Path("run/lattice.dump").read_text()
        at, names = numbers(atoms.arrays["i_state"]), json.loads(lines.split("ITEM: KINDS")[1])
        assert [names[n] for n in atoms.arrays["i_kind"]] == [graph.kinds[site] for site in at]
        assert list(atoms.arrays["i_sublattice"]) == [graph.positions[site][-1] for site in at]
        inside = atoms.cell.scaled_positions(atoms.positions - atoms.get_celldisp().ravel())
        assert ((inside > 0) & (inside < 1)).all()

    def test_in_netcdf(self, exported):
        import xarray

        graph, _ = exported("netcdf")
        table = xarray.load_dataset("run/lattice.nc")["state"].sel(time=1).to_dataframe()
        assert list(table["kind"]) == [graph.kinds[site] for site in numbers(table["state"])]
