"""Choosing the command, and turning what goes wrong into one message and an exit status."""

import atexit
import contextlib
import gc
import importlib
import os
import sys
import time

from pdes_mpi.cli import console, parsing
from pdes_mpi.errors import InputError, WriteError, suggestion
from pdes_mpi.parallel import launcher, memory
from pdes_mpi.running import interruption, watchdog

FAILED, BAD_INPUT = 1, 2

# Each is a module of this package with `parser()` and `execute(arguments)`.
COMMANDS = {
    "run": "one simulation or ensemble (the word may be left out)",
    "resume": "continue or extend a run from its last checkpoint",
    "plan": "check a run for so many ranks, and predict its needs, without MPI",
    "sweep": "a grid of runs, with one table of results",
    "tune": "recommend the window Δ, and --gvt-every or --pes",
    "report": "an HTML page and figures for a run or a sweep",
    "movie": "a GIF or MP4 of the kept lattices",
    "export": "the kept lattices for ParaView, OVITO or xarray",
    "reproduce": "the paper's figures and claims, from fresh simulation",
    "doctor": "check MPI, the launcher and the compiler cache",
}
_RUNNING_NOTHING = ("plan", "report", "movie", "export", "doctor")
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_OBJECTS_BETWEEN_COLLECTIONS = 20_000


def main(argv: list[str] | None = None) -> int:
    words = sys.argv[1:] if argv is None else list(argv)
    if not any(variable in os.environ for variable in _THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))  # ranks already fill the cores
    if argv is None:  # the process is ours, and numba's many objects make each collection slow
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
    with console.guarded() as output:
        status = _status_of(words)
        output.flush()
        if output.problem:
            cause = f"cannot write to standard output: {output.problem.strerror}"
            print(f"pdes-mpi: error: {cause}. The output folder is not affected.", file=sys.stderr)
        return status or (FAILED if output.problem else status)


def _status_of(words: list[str]) -> int:
    try:
        return _dispatch(words)
    except InputError as error:
        return _refuse(error, BAD_INPUT)
    except WriteError as error:
        return _refuse(error, FAILED)
    except watchdog.RuleIsStuck:
        return FAILED
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        if not memory.is_out_of_memory(error):
            raise
        print(f"pdes-mpi: error: {memory.out_of_memory()}", file=sys.stderr, flush=True)
        return FAILED


def _dispatch(words: list[str]) -> int:
    name = words.pop(0) if words and not words[0].startswith("-") else "run"
    if name not in COMMANDS:
        raise InputError(f"there is no command {name!r}. {suggestion(name, COMMANDS)}")
    # A cluster's signal may come while the compiler is still being imported.
    watching = interruption.watching(pass_on=False)
    with contextlib.nullcontext() if name in _RUNNING_NOTHING else watching:
        command = importlib.import_module(f"pdes_mpi.cli.{name}")
        parser = command.parser()
        if name == "run":
            parser.description += "\n\ncommands, each with its own --help:\n" + "\n".join(
                f"  {other:<10} {purpose}" for other, purpose in COMMANDS.items()
            )
        return command.execute(parsing.parse(parser, words))


def _refuse(error: Exception, status: int) -> int:
    if launcher.is_first() or launcher.is_stranded():
        print(f"pdes-mpi: error: {error}", file=sys.stderr, flush=True)
    elif not launcher.is_connected():
        time.sleep(2)  # a launcher may end the job at the first exit, before rank 0 has spoken
    return status
