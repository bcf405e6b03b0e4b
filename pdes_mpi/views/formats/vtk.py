"""A .pvd series of VTK files, for ParaView and VisIt. Each site is a point."""

from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from pdes_mpi.analysis import regions
from pdes_mpi.config import extras
from pdes_mpi.lattice.geometry import Lattice
from pdes_mpi.views.formats import as_numbers, sites
from pdes_mpi.views.series import SOURCE, Series


def write(trials: list[Series], folder: Path) -> list[str]:
    extras.needed("vtkmodules.vtkIOXML", "--to vtk")
    cost = partial(_peak_bytes, state_bytes=next(iter(trials[0].frames.values())).itemsize)
    remedy = "Export it --to netcdf, which needs next to none."
    regions.require_room("a VTK file", trials[0].result.lattice, cost, remedy)
    (folder / "vtk").mkdir()
    return [_write_series(series, folder) for series in trials]


def _peak_bytes(lattice: Lattice, state_bytes: int) -> float:
    """VTK holds a whole frame, with any positions and bonds, and several copies of its text."""
    of_places = 0 if sites.is_unit_grid(lattice) else 160
    of_bonds = 64 * lattice.bonds * (lattice.cell_sites > 1)
    return lattice.sites * (8 * state_bytes + of_places) + of_bonds


def _write_series(series: Series, folder: Path) -> str:
    root = ElementTree.Element("VTKFile", type="Collection", version="1.0")
    collection = ElementTree.SubElement(root, "Collection")
    grid, writer = _grid_and_writer(series)
    writer.SetInputData(grid)
    writer.SetHeaderTypeToUInt64()
    writer.SetCompressionLevel(1)
    writer.WriteToOutputStringOn()  # when VTK writes a file itself, it can overlook a full disk
    for number, (time, frame) in enumerate(series.frames.items()):
        name = f"vtk/lattice{series.suffix}_{number:06d}.{writer.GetDefaultFileExtension()}"
        _fill(grid, series, time, frame)
        if not writer.Write():
            raise MemoryError
        (folder / name).write_text(writer.GetOutputString(), "ascii")
        ElementTree.SubElement(collection, "DataSet", timestep=str(time), part="0", file=name)
    ElementTree.indent(root)
    name = f"lattice{series.suffix}.pvd"
    ElementTree.ElementTree(root).write(folder / name, "utf-8", xml_declaration=True)
    return name


def _grid_and_writer(series: Series) -> tuple[Any, Any]:
    """An image (.vti), a grid with the position of each site (.vts), or sites and bonds (.vtp).

    An image can be skew too, but VTK's contours and clips then treat it as if it were square.
    """
    from vtkmodules import vtkIOXML
    from vtkmodules.vtkCommonDataModel import vtkImageData, vtkStructuredGrid

    lattice = series.result.lattice
    if lattice.cell_sites > 1:
        return _sites_and_bonds(lattice), vtkIOXML.vtkXMLPolyDataWriter()
    if sites.is_unit_grid(lattice):
        grid, writer = vtkImageData(), vtkIOXML.vtkXMLImageDataWriter()
    else:
        grid, writer = vtkStructuredGrid(), vtkIOXML.vtkXMLStructuredGridWriter()
        grid.SetPoints(_points(lattice))
    grid.SetDimensions(*series.shape_3d)
    return grid, writer


def _in_vtk_order(array: np.ndarray, lattice: Lattice) -> np.ndarray:
    """In a grid the first axis runs fastest. Free points keep our own order."""
    return array.reshape(lattice.shape).ravel(order="C" if lattice.cell_sites > 1 else "F")


def _points(lattice: Lattice) -> Any:
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonCore import vtkPoints

    numbers, points = _in_vtk_order(np.arange(lattice.sites), lattice), vtkPoints()
    points.SetData(numpy_to_vtk(sites.positions(lattice, numbers)))
    return points


def _sites_and_bonds(lattice: Lattice) -> Any:
    from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray
    from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData

    def cells(corners: np.ndarray) -> Any:
        made = vtkCellArray()
        made.SetData(corners.shape[1], numpy_to_vtkIdTypeArray(corners.ravel(), deep=True))
        return made

    numbers, grid = np.arange(lattice.sites), vtkPolyData()
    grid.SetPoints(_points(lattice))
    grid.SetVerts(cells(numbers[:, np.newaxis]))
    grid.SetLines(cells(sites.bonds(lattice)))
    for name, values in sites.properties(lattice, numbers).items():
        array = numpy_to_vtk(values, deep=True)
        array.SetName(name)
        grid.GetPointData().AddArray(array)
    return grid


def _fill(grid: Any, series: Series, time: float, frame: np.ndarray) -> None:
    """Give the grid this frame's arrays, which replace those of the same names."""
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonCore import vtkStringArray

    states = numpy_to_vtk(_in_vtk_order(as_numbers(frame), series.result.lattice))
    states.SetName("state")
    grid.GetPointData().SetScalars(states)

    for name, number in {"TimeValue": time, "trial": series.trial}.items():
        field = numpy_to_vtk(np.array([number]), deep=True)
        field.SetName(name)
        grid.GetFieldData().AddArray(field)
    texts = {"options": [series.options], "source": [SOURCE]}
    if series.species:
        texts["species"] = series.species
    if kinds := sites.kind_names(series.result.lattice):
        texts["kinds"] = kinds
    for name, values in texts.items():
        field = vtkStringArray()
        field.SetName(name)
        for text in values:
            field.InsertNextValue(text)
        grid.GetFieldData().AddArray(field)
