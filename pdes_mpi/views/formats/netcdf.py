"""One netCDF-4 file with named axes, for xarray."""

import errno
import os
from pathlib import Path
from typing import Any

import numpy as np

from pdes_mpi.config import extras
from pdes_mpi.record.reading import wording
from pdes_mpi.views.formats import as_numbers, sites
from pdes_mpi.views.series import SOURCE, Series

_CHUNK_SITES = 1 << 18
# xarray compares as floats, and so would take the ends of a 64-bit range for netCDF's own mark.
_SPARE_INTEGER = 8_765_432_109_876_543_210


def write(trials: list[Series], folder: Path) -> list[str]:
    # Many clusters' file systems refuse locks, and nobody else knows of this draft. HDF5 reads the
    # variable as it is loaded.
    os.environ["HDF5_USE_FILE_LOCKING"] = "FALSE"
    netcdf = extras.needed("netCDF4", "--to netcdf")
    name = f"lattice{trials[0].suffix}.nc"
    try:
        with netcdf.Dataset(folder / name, "w") as data:
            _describe(data, trials[0])
            _add_states(data, trials, netcdf.default_fillvals)
    except (RuntimeError, PermissionError) as problem:
        # To the library a full disk is an "HDF error" or "Permission denied". One more write of our
        # own raises the true cause.
        with (folder / name).open("ab") as file:
            file.write(bytes(8 * _CHUNK_SITES))
        raise OSError(errno.EIO, str(problem)) from None
    return [name]


def _describe(data: Any, series: Series) -> None:
    """The options as JSON, and those that netCDF has a type for also one by one."""
    config = series.result.summary["config"]
    plain = {name: value for name, value in config.items() if type(value) in (int, float, str)}
    data.setncatts(plain | {"options": series.options, "source": SOURCE})


def _add_axis(data: Any, name: str, values: Any, meaning: str) -> str:
    values = np.asarray(values)
    data.createDimension(name, len(values))
    axis = data.createVariable(name, values.dtype, (name,))
    axis.long_name, axis[:] = meaning, values
    return name


def _add_sites(data: Any, series: Series) -> list[str]:
    """The axes x, y, z; or else i, j, k and any `sublattice`, with x, y and z for each site."""
    lattice = series.result.lattice
    is_grid, has_cells = sites.is_unit_grid(lattice), lattice.cell_sites > 1
    names = "xyz" if is_grid else "ijk"
    meaning = "position" if is_grid else "cell index" if has_cells else "site index"
    axes = [_add_axis(data, names[n], np.arange(size), meaning) for n, size in enumerate(lattice)]
    if has_cells:
        axes.append(_add_axis(data, "sublattice", range(lattice.cell_sites), "index in the cell"))
        kind = data.createVariable("kind", str, axes[-1:])
        kind.long_name, kind[:] = "kind of site", np.array(lattice.kinds, object)
    if not is_grid:
        within_row = sites.positions(lattice, np.arange(lattice.row)).reshape(*lattice.shape[1:], 3)
        for n, name in enumerate("xyz"[: len(lattice)]):
            position = data.createVariable(name, float, axes, **_storage(lattice.shape, 0))
            position.long_name = "position"
            for row in range(lattice[0]):
                position[row] = row * lattice.basis[0, n] + within_row[..., n]
    return axes


def _add_states(data: Any, trials: list[Series], fill_values: dict[str, Any]) -> None:
    times = sorted({time for series in trials for time in series.frames})
    leading = [_add_axis(data, "time", times, wording.time_axis(trials[0].result.summary))]
    if len(trials) > 1:
        leading.insert(0, _add_axis(data, "trial", [series.trial for series in trials], "trial"))
    else:
        data.trial = trials[0].trial
    axes = _add_sites(data, trials[0])

    dtype = as_numbers(next(iter(trials[0].frames.values()))[:0]).dtype
    fill: float = False
    if any(len(series.frames) < len(times) for series in trials):
        # Some trials stopped early. A wider type has a value to spare for what they lack.
        dtype = np.dtype(f"{dtype.kind}{min(2 * dtype.itemsize, 8)}")
        fill = _SPARE_INTEGER if dtype in (np.int64, np.uint64) else fill_values[dtype.str[1:]]
    lattice = trials[0].result.lattice
    storage = _storage(lattice.shape, len(leading))
    states = data.createVariable("state", dtype, leading + axes, fill_value=fill, **storage)
    if species := trials[0].species:  # as the CF conventions name categories
        states.flag_values = np.arange(len(species), dtype=dtype)
        states.flag_meanings = " ".join(species)
    if "i" in axes:
        states.coordinates = " ".join("xyz"[: len(lattice)]) + " kind" * ("sublattice" in axes)

    row_of = {time: row for row, time in enumerate(times)}
    # A frame may not fit in memory, so it goes in slabs, each of whole chunks.
    height = storage["chunksizes"][len(leading)]
    slabs = [slice(row, row + height) for row in range(0, lattice[0], height)]
    for number, series in enumerate(trials):
        for time, frame in series.frames.items():
            for slab in slabs:
                states[*(number, row_of[time])[-len(leading) :], slab] = as_numbers(frame[slab])


def _storage(shape: tuple[int, ...], leading_axes: int) -> dict[str, Any]:
    """Chunks within one frame, and a cache of only one, so that frames do not pile up there."""
    lengths: list[int] = []
    for length in reversed(shape):
        lengths.insert(0, min(length, _CHUNK_SITES // int(np.prod(lengths))))
    return {
        "compression": "zlib",
        "complevel": 1,
        "chunksizes": [1] * leading_axes + lengths,
        "chunk_cache": 8 * int(np.prod(lengths)),
    }
