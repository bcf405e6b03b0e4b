"""A group of ranks and what they do together. This class is the team of one, which needs no MPI."""

import contextlib
import operator
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np

from pdes_mpi.errors import InputError, WriteError

if TYPE_CHECKING:
    from pdes_mpi.parallel.wire import Wire

Value = TypeVar("Value")
Parcels = list[tuple[int, np.ndarray]]  # each with the other rank
Reduction = Literal["sum", "min", "max"]

# Failures that all ranks learn of and raise together. Any other aborts the job.
SHARED_FAILURES = (InputError, WriteError)


class Team:
    """Every method is collective: all ranks call it, in the same order."""

    rank = 0
    size = 1
    library: str | None = None
    ranks_on_host = 1
    is_crowded = False  # some host has more ranks than cores

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def broadcast(self, value: Value) -> Value:
        return value

    def fold(self, value: Value, join: Callable[[Value, Value], Value]) -> Value | None:
        """All ranks' values, joined in rank order, at the root. Elsewhere None.

        They are joined in pairs along a tree, so the root gets log₂(ranks) messages.
        """
        return value

    def exchange(self, outgoing: Iterable[tuple[int, Value]]) -> list[Value]:
        """Send values to ranks that do not know of them. Return those that came, in any order.

        Only a few megabytes are under way from a rank at a time. No value may reach 2 GiB.
        """
        return [value for _, value in outgoing]

    def reduce(self, values: np.ndarray, operation: Reduction) -> np.ndarray:
        """The element-wise result, on every rank."""
        return values

    def swap(self, outgoing: Parcels, incoming: Parcels) -> None:
        """Send some arrays, and fill others. Two ranks list theirs in the same order."""

    def swap_with_neighbours(
        self, to_left: np.ndarray, to_right: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What the left and the right neighbour on the ring sent to this rank."""
        from_left, from_right = to_right.copy(), to_left.copy()
        left, right = (self.rank - 1) % self.size, (self.rank + 1) % self.size
        self.swap([(left, to_left), (right, to_right)], [(right, from_right), (left, from_left)])
        return from_left, from_right

    @contextlib.contextmanager
    def split(self, ranks_each: int) -> Iterator["Team"]:
        """This rank's team when consecutive ranks form teams of `ranks_each`."""
        yield self

    def wire(self, peers: Sequence[int] | None = None, slots: int = 1) -> "Wire":
        """The means for compiled code to talk to these ranks, or else to those on the ring."""
        from pdes_mpi.parallel.wire import unconnected  # readers of a run do without numba

        if peers is not None:
            return unconnected([(rank, 0, 0) for rank in peers], slots)
        # The tag is the side of the sender: on two ranks, both neighbours are the same rank.
        ring = [((self.rank - 1) % self.size, 0, 1), ((self.rank + 1) % self.size, 1, 0)]
        return unconnected(ring, slots)

    def waited(self) -> int:
        """The nanoseconds that this rank has waited for others, in this team and its parts."""
        return 0

    @contextlib.contextmanager
    def failing_together(self) -> Iterator[None]:
        """An error on one rank ends them all, so that none waits for ever."""
        yield

    def collect(self, value: Value | None) -> list[Value]:
        """The values that are not None, in rank order, at the root. Elsewhere an empty list."""
        is_sent = value is not None and not self.is_root
        sent = [pickle.dumps(value, pickle.HIGHEST_PROTOCOL)] if is_sent else []
        others = map(pickle.loads, self.fold(sent, operator.add) or [])
        return [*others] if value is None or not self.is_root else [value, *others]

    def gather(self, value: Value) -> list[Value]:
        """Every rank's value at the root, and an empty list elsewhere."""
        return [value for (value,) in self.collect((value,))]

    def concatenate(self, array: np.ndarray | None, axis: int = 0) -> np.ndarray | None:
        """The arrays of the ranks that have one, end to end at the root. Elsewhere None."""

        def join(first: np.ndarray | None, second: np.ndarray | None) -> np.ndarray | None:
            if first is None or second is None:
                return second if first is None else first
            return np.concatenate([first, second], axis)

        return self.fold(array, join)

    def allgather(self, value: Value) -> list[Value]:
        return self.broadcast(self.gather(value))

    def largest(self, *values: float) -> list[float]:
        return self.reduce(np.array(values, float), "max").tolist()

    def agree(self, action: Callable[[], Value]) -> Value:
        """Do `action` on every rank. If any refuses its input or cannot write, all raise."""
        result: Any = None
        failure = None
        try:
            result = action()
        except SHARED_FAILURES as error:
            failure = error
        if self.largest(failure is not None)[0]:
            earliest: Any = self.fold(failure, lambda first, second: first or second)
            raise self.broadcast(earliest)
        return result

    def at_root(self, action: Callable[[], Value]) -> Value:
        """Do `action` on the root alone, and share its result or its failure."""
        result: Any = self.agree(lambda: action() if self.is_root else None)
        return self.broadcast(result)

    def root_first(self, action: Callable[[], Value]) -> Value:
        """Do `action` on the root and only then elsewhere, where it finds the root's cache."""
        result: Any = self.agree(lambda: action() if self.is_root else None)
        return self.agree(lambda: result if self.is_root else action())
