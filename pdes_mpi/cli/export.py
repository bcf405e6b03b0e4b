"""The `export` command. It never starts MPI."""

from typing import Any

from pdes_mpi.cli.parsing import DONE, Parser
from pdes_mpi.config import options, values
from pdes_mpi.config.options import Option
from pdes_mpi.errors import InputError
from pdes_mpi.parallel import launcher

# Each is a module of views/formats.
_FORMATS = {
    "vtk": "lattice.pvd and its frames in vtk/, for ParaView",
    "dump": "lattice.dump, in the style of LAMMPS, for OVITO and ASE",
    "netcdf": "lattice.nc, with named axes, for xarray",
    "trace": "trace.json, of what each rank did when, for Perfetto",
}
_OPTIONS = {
    "to": Option(values.choice(*_FORMATS), "|".join(_FORMATS), "the format"),
    "trial": Option(values.count(), "N", "only this trial (default: all that have frames)"),
}
_DESCRIPTION = """\
Write the lattices that a run kept (--spins-every, --spins-at) into DIR, with the sites' positions,
the times and the run's options. vtk and netcdf need the extra [export]. A trace holds no lattices,
but the timeline of a run with --timeline.

""" + "\n".join(f"  {name:<7} {files}" for name, files in _FORMATS.items())


def parser() -> Parser:
    parser = Parser("export DIR --to FORMAT", _DESCRIPTION)
    parser.add_argument("folder", metavar="DIR", help="the run's folder")
    return parser.add_options(_OPTIONS)


def execute(given: dict[str, Any]) -> int:
    folder = values.place(given.pop("folder"), "DIR")
    chosen = options.parse(given, _OPTIONS)
    if "to" not in chosen:
        raise InputError(f"export needs a format. Give --to {'|'.join(_FORMATS)}.")
    if launcher.is_first():
        from pdes_mpi.views.export import export

        print(*export(folder, **chosen), sep="\n")
    return DONE
