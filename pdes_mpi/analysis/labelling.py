"""Clusters and grains: sites in one state that bonds connect."""

from typing import TYPE_CHECKING

import numpy as np

from pdes_mpi.analysis import lattices, regions
from pdes_mpi.analysis.arguments import number, table, whole
from pdes_mpi.analysis.bonds import Clusters
from pdes_mpi.analysis.regions import Index
from pdes_mpi.errors import InputError
from pdes_mpi.lattice.geometry import Lattice
from pdes_mpi.record.reading import wording
from pdes_mpi.record.reading.result import Result

if TYPE_CHECKING:
    import pandas as pd


def clusters(
    result: Result,
    time: float | None = None,
    *,
    trial: int | None = None,
    state: float | str | None = None,
    of: lattices.Mapper | str | None = None,
    region: Index | None = None,
) -> "pd.DataFrame":
    """Find the clusters: the sets of sites in the same state that bonds connect.

    Args:
        result: a run with a model.
        time: a time at which the lattice was kept (default: the last).
        trial: the one trial to use (default: all that have a lattice at that time).
        state: keep only the clusters of this state or species (default: all).
        of: maps the array of states first. With `lambda s: s > 0`, all positive ones join.
        region: a part of the lattice, such as the plane `np.s_[5]` or the box `np.s_[:64, :64]`
            (default: all of it).

    Returns:
        A table with a row for each cluster: its `trial`, its `state` and its `size` in sites. A
        trial's largest come first. A run with species also gives the `species`, unless there is an
        `of`, and a `density`, whose sum over any rows is their number per site.

    Example:
        >>> result = pdes_mpi.run(lattice="64x64", temperature=1, time=8, spins_at=[2, 8], seed=1)
        >>> print(analysis.clusters(result)["size"].sum())
        4096
    """
    choice = lattices.choose(result, None if time is None else number("time", time), trial, region)
    if isinstance(state, str) and of is not None:
        raise InputError("with `of`, state is one of the values that it gives. Give that number.")
    wanted = None if state is None else lattices.state_number(result, state)
    mapper = lattices.mapper(result, of)
    if mapper is not None:  # its array is made before that of the clusters
        regions.require_room("mapping the states", choice.lattice, lattices.mapping_bytes)
    parts = []
    for each in choice.trials:
        (lattice,) = choice.lattices(each)
        states, sizes, *_ = Clusters.of(lattices.mapped(lattice, mapper), choice.lattice)
        order = np.lexsort((states, -sizes))
        order = order if wanted is None else order[states[order] == wanted]
        parts.append((np.full(len(order), each), states[order], sizes[order]))
    trials, states, sizes = map(np.concatenate, zip(*parts, strict=True))
    found = table(trial=trials, state=states, size=sizes)
    if species := wording.species(result.summary):
        if of is None:
            found["species"] = np.array(species, object)[states]
        found["density"] = 1 / (choice.lattice.sites * len(choice.trials))
    return found


def grain_sizes(
    result: Result, *, trial: int | None = None, region: Index | None = None
) -> "pd.DataFrame":
    """Count the grains at each kept time. A grain is a connected region of one label.

    The inert particles of the model `grains` are no grains, and their sites do not count.

    Args:
        result: a run that kept lattices, by `spins_at` or `spins_every`.
        trial: the one trial to use (default: the mean of all that have frames).
        region: a part of the lattice, such as the plane `np.s_[5]` or the box `np.s_[:64, :64]`
            (default: all of it).

    Returns:
        A table of `time`, the number of `grains`, and their `mean_size` in sites, with the errors
        `grains_error` and `mean_size_error`. `clusters` gives the size of every grain.

    Example:
        >>> result = pdes_mpi.run(model="grains", lattice="32x32", time=8, spins_every=8, seed=1)
        >>> sizes = analysis.grain_sizes(result)["mean_size"]
        >>> print(sizes[0], sizes[1] > 3)
        1.0 True
    """
    if not (times := lattices.kept_times(result)):
        raise InputError(f"the size of grains against time needs frames. {lattices.KEEP_FRAMES}")
    trials = result.frame_trials
    if trial is not None:
        trials = [whole("trial", trial)]
        times = list(result.frames(trials[0])) or times
    choices = [lattices.among_frames(result, trials, [time], region) for time in times]

    def count_and_mean(states: np.ndarray) -> np.ndarray:
        sizes = sizes_of_grains(result, states, choices[0].lattice)
        return np.array([len(sizes), sizes.mean() if len(sizes) else np.nan])

    found = np.array([lattices.over_trials(choice.curves(count_and_mean)) for choice in choices])
    (grains, size), (grains_error, size_error) = found.transpose(1, 2, 0)
    return table(
        time=times,
        grains=grains,
        mean_size=size,
        grains_error=grains_error,
        mean_size_error=size_error,
    )


def sizes_of_grains(result: Result, states: np.ndarray, lattice: Lattice) -> np.ndarray:
    found = Clusters.of(states, lattice)
    return found.sizes[found.states >= 0] if wording.has_particles(result.summary) else found.sizes
