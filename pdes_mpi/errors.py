"""What the package tells users when something is wrong."""

import difflib
import sys
from collections.abc import Iterable


class InputError(ValueError):
    """The request cannot be run. Raised on every rank, before anything is changed."""


class WriteError(OSError):
    """The run folder could not be written. What it held before is intact."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that names the likeliest of the `known` words, or else all of them."""
    choices = list(known)
    if close := difflib.get_close_matches(word, choices, n=1):
        return f"Did you mean {close[0]}?"
    return f"Choose from: {', '.join(choices)}."


def warn(message: str) -> None:
    print(f"pdes-mpi: warning: {message}", file=sys.stderr, flush=True)
