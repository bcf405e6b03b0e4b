"""Which of a result's lattices to analyse, and how to read their states as numbers."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pdes_mpi.analysis import bonds, regions, samples, spectra
from pdes_mpi.analysis.arguments import config_of, number, shown, whole
from pdes_mpi.analysis.regions import Index, Region
from pdes_mpi.errors import InputError, suggestion
from pdes_mpi.estimates import uncertainty
from pdes_mpi.estimates.result_warnings import warn_of_result
from pdes_mpi.lattice.geometry import Lattice
from pdes_mpi.record.reading import wording
from pdes_mpi.record.reading.result import Result

Mapper = Callable[[np.ndarray], Any]
Curve = Callable[[np.ndarray], np.ndarray]  # of one lattice

KEEP_FRAMES = "Run it with --spins-every T or --spins-at T1,T2 to keep lattices."
_FEWEST_LABELS = 8  # that can be told from amounts
_SITES_TO_TELL_LABELS = 1 << 20


class Choice(NamedTuple):
    """A region of some trials at some times. No time stands for the last state."""

    result: Result
    trials: list[int]
    times: list[float]
    region: Region

    @property
    def lattice(self) -> Lattice:
        return self.region.lattice

    @property
    def first(self) -> np.ndarray:
        return next(self.lattices(self.trials[0]))

    def lattices(self, trial: int) -> Iterator[np.ndarray]:
        if self.times:
            frames = self.result.frames(trial)
            yield from (self.region.cut(frames[time]) for time in self.times)
        elif self.result.spins is not None:
            yield self.region.cut(self.result.spins[trial])

    def curves(self, curve: Curve) -> np.ndarray:
        """By (trial, point), averaged over the chosen times."""
        count = max(len(self.times), 1)
        return np.array([sum(map(curve, self.lattices(trial))) / count for trial in self.trials])


def over_trials(curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Their mean, and its error."""
    uncertainty.warn_if_few(len(curves), "--trials and --spins-trials")
    if len(curves) == 1:
        return curves[0], np.full(curves.shape[1], math.nan)
    return curves.mean(axis=0), curves.std(axis=0, ddof=1) / math.sqrt(len(curves))


def kept_times(result: Result) -> list[float]:
    if config_of(result)["model"] == "none":
        raise InputError("this run evolves the horizon alone, and has no lattice. Give it a model.")
    return sorted({time for trial in result.frame_trials for time in result.frames(trial)})


def choose(result: Result, time: Any, trial: int | None, region: Index | None = None) -> Choice:
    """By default the last kept time, or with no frames the last state, of all that have it."""
    kept, config = kept_times(result), config_of(result)
    trials = list(range(config["trials"]))
    if trial is not None:
        trials = [whole("trial", trial)]
        result.frames(trials[0])  # which refuses a trial that does not exist
    is_many = isinstance(time, list | tuple | range) or np.ndim(time) > 0
    times = (
        kept[-1:] if time is None else [number("time", t) for t in (time if is_many else [time])]
    )
    if is_many and not times:
        raise InputError("time is an empty list. Give one or more times, or leave it out.")

    # All trials have a last state, where only the first few may have frames.
    end = _common_end(result)
    if not times or (len(times) == 1 and math.isclose(times[0], end, rel_tol=1e-12)):
        if result.spins is not None:
            if math.isnan(end) and not _has_ended(result):
                warn_of_result(
                    f"the parts of the last lattice stand at different times. {KEEP_FRAMES}"
                )
            return Choice(result, trials, [], Region.of(result.lattice, region))
        if not kept:
            raise InputError(f"this run has not ended, and has no lattice yet. {KEEP_FRAMES}")
    return among_frames(result, trials, times, region)


def among_frames(
    result: Result, trials: list[int], times: list[float], region: Index | None = None
) -> Choice:
    candidates = sorted(set(trials).intersection(result.frame_trials))
    having = [trial for trial in candidates if all(t in result.frames(trial) for t in times)]
    if not having and result.frame_trials and not candidates:
        raise InputError(f"trial {trials[0]} has no frames. Raise --spins-trials to keep them.")
    if not having:
        frames = result.frames(candidates[0] if candidates else 0)
        missing, kept = next(t for t in times if t not in frames), [f"{t:g}" for t in frames]
        listed = ", ".join(kept if len(kept) <= 8 else [*kept[:3], "…", *kept[-3:]])
        remedy = f"Choose from {listed}, or run it with other --spins-at." if kept else KEEP_FRAMES
        when = wording.moment(result.summary, missing)
        raise InputError(f"no lattice was kept at {when}. {remedy}")
    if len(having) < len(candidates) and samples.stop_condition(result):
        warn_of_result(
            "some trials had met --stop-when, so late times show only those that lasted."
        )
    return Choice(result, having, times, Region.of(result.lattice, region))


def _has_ended(result: Result) -> bool:
    """Whether each trial's last state belongs to one time."""
    config = result.summary["config"]
    return result.summary["status"] == "complete" and config["steps"] is None


def _common_end(result: Result) -> float:
    """The time of all trials' last states; NaN if there is no such time."""
    is_common = _has_ended(result) and not samples.stop_condition(result)
    return result.summary["config"]["time"] if is_common else math.nan


def state_number(result: Result, state: Any) -> float:
    """A state that was given by its number, or by the name of its species."""
    species = wording.species(result.summary)
    if not (species and isinstance(state, str)):
        return number("state", state)
    if state not in species:
        raise InputError(f"this run has no species {shown(state)}. {suggestion(state, species)}")
    return species.index(state)


def mapper(result: Result, of: Mapper | str | None) -> Any:
    """A species' name stands for the map that gives 1 on its sites, and 0 on the others."""
    if not (isinstance(of, str) and wording.species(result.summary)):
        return of
    wanted = state_number(result, of)
    return lambda states: states == wanted


def mapping_bytes(lattice: Lattice) -> float:
    """The memory allowed for a user's `of`, which may make a few arrays of floats."""
    return 24 * lattice.sites


def mapped(lattice: np.ndarray, of: Mapper | None) -> np.ndarray:
    if of is None:
        return lattice
    if not callable(of):
        raise InputError(f"of must be a function, such as lambda s: s == 1, not {shown(of)}.")
    values = np.asarray(of(lattice))
    if values.shape != lattice.shape or values.dtype.kind not in "biufc":
        raise InputError("of must turn the array of states into an array of numbers of its shape.")
    return values


def label_count(result: Result) -> int | None:
    """How many states there are, if that is fixed and they have no order: species, or Potts's."""
    if species := wording.species(result.summary):
        return len(species)
    if wording.has_labels(result.summary) and config_of(result)["model"] != "potts":
        return None
    q = samples.parameter(result, "q")
    return q if isinstance(q, int) and q >= 2 and "order" in samples.column_names(result) else None


def warn_of_undeclared_labels(result: Result, states: np.ndarray, lattice: Lattice) -> None:
    """Amounts change in small steps. Labels stay the same, and then jump to any other."""
    if wording.has_labels(result.summary) or label_count(result):
        return
    if not (corner := regions.largest(lattice, lambda part: part.sites <= _SITES_TO_TELL_LABELS)):
        return
    states = corner.cut(states)
    if states.dtype.kind != "f" and int(states.max()) - int(states.min()) < _FEWEST_LABELS - 1:
        return
    _, ranks, counts = np.unique(states, return_inverse=True, return_counts=True)
    pairs = (np.abs(near - far) for near, far in bonds.ends(ranks, corner.lattice))
    steps = next((each for each in pairs if each.size), np.zeros(0))
    if len(counts) < _FEWEST_LABELS or not steps.size:
        return
    alike, smallest = np.mean(steps == 0), np.mean(steps == 1)
    if alike > np.sum((counts / states.size) ** 2) + 0.2 and 3 * smallest < min(alike, 1 - alike):
        warn_of_result(
            "the states look like the labels of grains, but are treated as amounts. If they are"
            " only names, give the model labels = True."
        )


class Reading(NamedTuple):
    """What is correlated: a product of two sites' states, or whether they are the same."""

    of: Mapper | None
    q: int | None  # the states are this many labels, with no order among them
    by_shares: bool  # they are any number of labels, and a lattice's own shares stand for 1/q

    @classmethod
    def for_choice(cls, choice: Choice, of: Mapper | str | None, q: int | None) -> "Reading":
        result = choice.result
        if q is not None or of is not None:
            return cls(mapper(result, of), None if q is None else whole("q", q, 2), False)
        warn_of_undeclared_labels(result, choice.first, choice.lattice)
        q = label_count(result)
        return cls(None, q, q is None and wording.has_labels(result.summary))

    def peak_bytes(self, lattice: Lattice, is_padded: bool = True) -> float:
        """The most memory that C(r) takes, or without the padding S(k)."""
        grid = spectra.padded(lattice) if is_padded else lattice
        of_mapping = 0 if self.of is None else mapping_bytes(lattice)
        return spectra.peak_bytes(grid, lattice.cell_sites, self.by_shares) + of_mapping

    def spectrum(
        self, states: np.ndarray, lattice: Lattice, grid: Sequence[int], connected: bool
    ) -> tuple[np.ndarray, float]:
        """The spectrum of the products, and the baseline to take from their mean."""
        by_cell = (*lattice, lattice.cell_sites)
        if self.by_shares:
            spectrum, chance = spectra.of_labels(states.reshape(by_cell), grid)
            scale = 1 / (1 - chance) if chance < 1 else math.nan
            return spectrum * scale, chance * scale

        def centred(field: np.ndarray) -> np.ndarray:
            if connected:
                field -= field.mean()
            return field.reshape(by_cell)

        baseline = 1 / (self.q - 1) if self.q and not connected else 0.0
        fields = map(centred, self.fields(states))
        return spectra.of_fields(fields, grid, lattice.cell_sites), baseline

    def fields(self, lattice: np.ndarray) -> Iterator[np.ndarray]:
        """New real arrays, whose products at two sites add up to what is correlated."""
        values = mapped(lattice, self.of)
        if values.dtype.kind in "fc" and not np.isfinite(values).all():
            raise InputError(
                "the lattice holds NaN or infinity. Give of=np.nan_to_num, or the like."
            )
        if self.q is None:
            parts = (values.real, values.imag) if values.dtype.kind == "c" else (values,)
            yield from (np.array(part, float) for part in parts)
            return
        if len(labels := np.unique(values)) > self.q:
            raise InputError(f"q is {self.q}, but the lattice has {len(labels)} states. Raise it.")
        yield from ((values == label) * math.sqrt(self.q / (self.q - 1)) for label in labels)
