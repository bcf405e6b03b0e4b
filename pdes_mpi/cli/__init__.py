"""The command line."""

from pdes_mpi.cli.entry import main

__all__ = ["main"]
