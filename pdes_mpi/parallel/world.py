"""Finding the ranks that this process runs with."""

import contextlib
import re
import sys
from collections.abc import Iterator
from typing import Any

from pdes_mpi.errors import InputError
from pdes_mpi.parallel import launcher
from pdes_mpi.parallel.team import Team


def start_mpi() -> Any:
    """mpi4py's MPI module, initialised."""
    import mpi4py

    if "mpi4py.MPI" not in sys.modules:
        mpi4py.rc(initialize=False, finalize=True)
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as problem:
        raise InputError(
            f"no MPI library could be loaded ({str(problem).splitlines()[0]}). Load your"
            " cluster's MPI module, or install one with `pip install mpich`."
        ) from None
    if not MPI.Is_initialized():
        # Under Open MPI's launcher, MPICH would abort in the next call with no useful word.
        speaks_pmix = re.search("pmix|open mpi", MPI.Get_library_version(), re.IGNORECASE)
        if launcher.announced_sizes().get("OMPI_COMM_WORLD_SIZE", 1) > 1 and not speaks_pmix:
            raise _wrong_launcher(MPI)
        MPI.Init_thread(MPI.THREAD_SERIALIZED)  # spares every message a lock
    return MPI


def _wrong_launcher(mpi: Any) -> InputError:
    sizes = ", ".join(f"{name}={size}" for name, size in launcher.announced_sizes().items())
    return InputError(
        f"the launcher started several processes ({sizes}), but {mpi.get_vendor()[0]} sees each"
        " as a job of its own. Use the mpirun that belongs to this MPI library, or srun --mpi=pmi2"
        " (MPICH) or --mpi=pmix (Open MPI). `pdes-mpi doctor` says more."
    )


@contextlib.contextmanager
def joined(comm: Any = None) -> Iterator[Team]:
    """The team of `comm`, or of all launched ranks. With no launcher, MPI is left alone."""
    if comm is None and not launcher.is_launched() and "mpi4py.MPI" not in sys.modules:
        yield Team()
        return
    mpi = start_mpi()
    from pdes_mpi.parallel.mpi import MpiTeam

    if comm is None:
        comm = mpi.COMM_WORLD
        if comm.size == 1 and launcher.announces_several():
            raise _wrong_launcher(mpi)
    if not isinstance(comm, mpi.Intracomm) or comm == mpi.COMM_NULL:
        raise InputError(f"comm must be an mpi4py intracommunicator, not {comm!r}.")
    with MpiTeam.on(comm) as team:
        yield team


def probe() -> None:
    """Print the size of the world that MPI sees, and the library's name."""
    try:
        mpi = start_mpi()
    except InputError as problem:
        sys.exit(str(problem))
    from pdes_mpi.parallel.mpi import MpiTeam

    sys.stdout.write(f"{mpi.COMM_WORLD.size} {MpiTeam(mpi.COMM_WORLD).library}\n")
