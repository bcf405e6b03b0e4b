"""The options of a run, each defined once for the command line, config files and Python.

To add one, give `Config` a field, and run scripts/write-signatures to show it to editors.
"""

import dataclasses
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pdes_mpi.config import values
from pdes_mpi.config.conditions import Condition
from pdes_mpi.config.engines import ENGINES, ENGINES_ON_TABLES, Traits
from pdes_mpi.config.kinetics import Kinetics
from pdes_mpi.config.values import Parser
from pdes_mpi.errors import InputError, suggestion
from pdes_mpi.lattice.decomposition import Decomposition
from pdes_mpi.lattice.footprint import Footprint
from pdes_mpi.lattice.geometry import Lattice
from pdes_mpi.lattice.neighbourhoods import NEIGHBOURHOODS

MOST_PES = MOST_TRIALS = 2**31 - 1
MOST_SITES = 2**32 - 1
MOST_EVENTS_PER_PE = 10**14
_LEAST_SPEED = 1e-9
AUTO = "auto"  # --pes, until it is resolved

# Options that set the model's parameter of the same name.
MODEL_SHORTHANDS = ("temperature", "coupling", "field", "dynamics", "wave", "period")
# Options that can be repeated, each time with one NAME=VALUE. In a config file they are tables.
REPEATABLE = ("param", "composition")
# Options about one job and its output, which are not stored with the run.
JOB_OPTIONS = ("max_wall", "out", "overwrite", "quiet")
# What a resume may set. None of it changes the trajectory.
RESUME_OPTIONS = ("steps", "time", "ring_ranks", "model", "checkpoint_every", "max_wall", "quiet")


@dataclass(frozen=True)
class Option:
    """How an option is read, and how --help and the docstrings of the Python API describe it."""

    parse: Parser
    placeholder: str  # stands for the value in --help; empty for a switch
    help: str  # the meaning and the unit, and the default unless `Config` has it
    group: str = ""  # the heading in --help
    python_type: str = ""  # what Python callers may give, if not just the type in `Config`
    python_help: str = ""  # in place of `help`, if that is true only of the command line


def _option(
    group: str, parse: Parser, placeholder: str, text: str, default: Any = None, **python: str
) -> Any:
    described = Option(parse, placeholder, text, group, **python)
    return dataclasses.field(default=default, metadata={"option": described})


def _pes(value: Any) -> tuple[int, ...] | str:
    is_auto = isinstance(value, str) and value.strip().lower() == AUTO
    return AUTO if is_auto else values.shape(MOST_PES)(value)


def _boundary(value: Any) -> str:
    words = value.split("/") if isinstance(value, str) else values.listed(value)
    edges = [values.choice("periodic", "open")(word) for word in words]
    if not edges:
        raise ValueError("give periodic or open.")
    return "/".join(edges)


def _speed(value: Any) -> float:
    if (speed := values.real()(value)) == 0:
        raise ValueError("a PE of speed 0 would stop the ring for ever. Give speeds above 0.")
    if not _LEAST_SPEED <= speed <= 1:
        raise ValueError(
            f"a speed is a chance from {_LEAST_SPEED:g} to 1, not {value}. Write a half as 0.5."
        )
    return speed


def _slowdown(value: Any) -> float:
    if values.real()(value) < 1:
        raise ValueError(f"a factor of {value} would speed a rank up. Slow the others instead.")
    return float(values.real(1, 10**4)(value))


_RING, _LENGTH, _MODEL, _RECORD, _JOB = "the ring", "the run", "the model", "recording", "the job"
_PACE = "the pace of PEs and ranks"
_PATTERN = "float | str | Sequence[float]"
_SHAPE = "int | str | Sequence[int]"


@dataclass(frozen=True)
class Config:
    """A run with every default filled in. None means that an option does not apply."""

    pes: tuple[int, ...] = _option(
        _RING, _pes, "L",
        "PEs on the ring. With --lattice, AxB or AxBxC cuts it into blocks, and auto picks blocks"
        " that fit the cache; without, AxB is a torus of PEs (default: one per rank of the ring)",
        python_type=_SHAPE,
    )  # fmt: skip
    sites: float = _option(
        _RING, values.count(1, MOST_SITES, infinite=True), "N",
        "sites per PE, N_V; inf is random deposition (default: 100)",
    )  # fmt: skip
    lattice: Lattice = _option(  # noqa: RUF009 (it is a tuple)
        _RING, values.shape(2**55), "SHAPE",
        "the whole lattice, N, RxC or AxBxC, in place of --sites; the PEs divide it",
        python_type=_SHAPE,
    )  # fmt: skip
    neighbourhood: str | None = _option(
        _RING, values.choice(*NEIGHBOURHOODS), "NAME",
        f"{', '.join(NEIGHBOURHOODS)} (default: the model's offsets, or else axial)",
    )  # fmt: skip
    boundary: str = _option(
        _RING, _boundary, "periodic|open",
        "the edges of all axes, or of each, as in periodic/open", "periodic",
        python_type="str | Sequence[str]",
    )  # fmt: skip
    delta: float = _option(
        _RING, values.real(0, infinite=True), "D",
        "the window Δ in units of τ, or inf (default: 10 in lockstep, one sweep in async,"
        " 16 sweeps in rejection-free)",
    )  # fmt: skip
    random_peers: int = _option(
        _RING, values.count(0, 512), "K", "also wait for K PEs drawn afresh at every step", 0
    )
    small_world: float = _option(
        _RING, values.real(0, 1), "P", "also wait for a fixed random partner, with probability P", 0
    )
    initial_spread: float = _option(
        _RING, values.real(0, 1e12), "W",
        "start the clocks uniformly in [0, W), in units of τ (horizon only)", 0,
    )  # fmt: skip
    resync_at: int | None = _option(
        _RING, values.count(1), "STEP", "set all clocks to the latest at this step (horizon only)"
    )

    gvt_every: int = _option(
        _PACE, values.count(1), "N",
        "lockstep: the window uses the GVT of the latest step that is a multiple of N", 1,
    )  # fmt: skip
    speeds: str = _option(
        _PACE, values.pattern(_speed, "1/1/0.5"), "A/B/...",
        "lockstep: each PE's chance to take part in a step, repeated along the ring", "1",
        python_type=_PATTERN,
    )  # fmt: skip
    slice: float | None = _option(
        _PACE, values.real(0, strict=True), "SWEEPS",
        "async: the longest slice of time, in sweeps (default: chosen for speed)",
    )  # fmt: skip
    jitter: float = _option(
        _PACE, values.real(0, 10), "SECONDS",
        "each rank sleeps in every slice or step, for an exponential time with this mean in"
        " seconds", 0,
    )  # fmt: skip
    slowdown: str = _option(
        _PACE, values.pattern(_slowdown, "1/1/3"), "A/B/...",
        "a factor on each rank's computing time, repeated along the ranks", "1",
        python_type=_PATTERN,
    )  # fmt: skip

    steps: int | None = _option(
        _LENGTH, values.count(1), "N", "stop after N parallel steps (default: 10000)"
    )
    time: float | None = _option(
        _LENGTH, values.real(0), "T",
        "stop with exactly the events up to time T done; all times are in sweeps, or in the unit"
        " of a ProcessModel's rates",
    )  # fmt: skip
    stop_when: str | None = _option(
        _LENGTH, lambda value: str(Condition.parse(value)), "'COLUMN<=X'",
        "end each trial at its first sample that meets this; also <, > and >=",
    )  # fmt: skip
    engine: str = _option(
        _LENGTH, values.choice(*ENGINES), "NAME",
        "lockstep measures the algorithm, async is fast, rejection-free is faster in the cold"
        " (default: async if --time is given; rejection-free for a ProcessModel on one PE)",
    )  # fmt: skip
    trials: int = _option(_LENGTH, values.count(1, MOST_TRIALS), "N", "independent trials", 1)
    ring_ranks: int = _option(
        _LENGTH, values.count(1, MOST_PES), "K",
        "ranks per ring; the rings share out the trials (default: all ranks; 1 for a ProcessModel"
        " in rejection-free)",
    )  # fmt: skip
    seed: int = _option(
        _LENGTH, values.count(0, 2**64 - 1), "S", "fixes the trajectory (default: drawn afresh)"
    )
    burn_in: int | None = _option(
        _LENGTH, values.count(), "N",
        "steps left out of the steady-state means (default: half of the run)",
    )  # fmt: skip

    model: str = _option(
        _MODEL, values.word_or_source("ising", "kawasaki", "potts", "grains", "contact", "none"),
        "NAME",
        "ising, kawasaki, potts, grains, contact, FILE.py:NAME, or none for the horizon alone"
        " (default: ising; none with --sites inf or a torus)",
        python_type="str | Model | type[Model]",
        python_help="ising, kawasaki, potts, grains, contact, FILE.py:NAME, a `Model` or its class,"
        ' or "none" for the horizon alone (default: ising; none with infinite --sites or a torus)',
    )  # fmt: skip
    temperature: float | None = _option(
        _MODEL,
        values.real(0, infinite=True),
        "T",
        "the temperature, with k_B = 1 (default: 2, or 0 for grains)",
    )
    coupling: float | None = _option(
        _MODEL, values.real(), "J", "the coupling, an energy (default: 1)"
    )
    field: float | None = _option(_MODEL, values.real(), "H", "the field, an energy (default: 0)")
    dynamics: str | None = _option(
        _MODEL, values.choice("glauber", "metropolis"), "glauber|metropolis",
        "the rule that accepts a move (default: glauber)",
    )  # fmt: skip
    wave: str | None = _option(
        _MODEL, values.choice("constant", "square", "sine"), "square|sine",
        "multiply the field by a unit wave that starts with its positive half",
    )  # fmt: skip
    period: float | None = _option(
        _MODEL, values.real(1e-12, 1e15), "P", "the wave's period, in the unit of --time"
    )
    param: Mapping[str, Any] = _option(
        _MODEL, values.assignments, "NAME=VALUE", "a parameter of another model; repeatable",
        python_type="Mapping[str, Any] | str | Sequence[str]",
        python_help='the model\'s other parameters, as in {"rate": 3.5}',
    )  # fmt: skip
    spins: str = _option(
        _MODEL, values.word_or_source("random", "up", "down"), "STATE",
        "the initial state: random, up, down, a run's folder, or a file with an array, a table, a"
        " dump, an export or an image", "random",
        python_type="str | os.PathLike[str] | np.ndarray | Sequence[Any]",
        python_help="the initial state: random, up, down, an array of states or of species' names,"
        " a run's folder, or a file with an array, a table, a dump, an export or an image",
    )  # fmt: skip
    composition: Mapping[str, float] = _option(
        _MODEL, values.shares, "STATE=SHARE",
        "start at random with exactly this share of the sites in a state or species; repeatable",
        python_type="Mapping[Any, Any] | str | Sequence[str]",
        python_help="start at random with exactly these shares of the states, as in {1: 0.25}",
    )  # fmt: skip

    measure_every: float = _option(
        _RECORD, values.real(1e-30, 1e30), "T",
        "the time between samples (default: 1 sweep; for a ProcessModel, a power of ten that gives"
        " 100 to 1000)", 1,
    )  # fmt: skip
    samples_per_decade: int | None = _option(
        _RECORD, values.count(1, 10**4), "N",
        "sample at time 0, then evenly in log t from --measure-every on",
    )  # fmt: skip
    spins_at: tuple[float, ...] = _option(
        _RECORD, values.times, "T1,T2,...", "keep the lattice at these times", (),
        python_type="float | str | Iterable[float]",
    )  # fmt: skip
    spins_every: float | None = _option(
        _RECORD, values.real(1e-30, 1e30), "T", "keep the lattice at the times 0, T, 2T, ..."
    )
    spins_trials: int = _option(
        _RECORD, values.count(1, MOST_TRIALS), "N", "keep those lattices for the first N trials", 1
    )
    log_every: int | None = _option(
        _RECORD, values.count(1), "N",
        "steps between rows of the log (default: every step, up to 100000 rows)",
    )  # fmt: skip
    snapshot_every: int = _option(
        _RECORD, values.count(), "N",
        "steps (async: units of τ) between horizon snapshots; 0 for none (default: about 100)",
    )  # fmt: skip
    trace: bool = _option(_RECORD, values.flag, "", "record every event (small runs)", False)
    timeline: bool = _option(
        _RECORD, values.flag, "", "async: keep each rank's progress against the wall clock", False
    )

    checkpoint_every: float = _option(
        _JOB, values.real(0, strict=True, infinite=True), "SECONDS",
        "seconds of wall time between checkpoints", 600,
    )  # fmt: skip
    max_wall: float | None = _option(
        _JOB, values.real(0, infinite=True), "SECONDS",
        "stop with a checkpoint after this wall time, and exit with 75",
        python_help="stop with a checkpoint after this many seconds of wall time",
    )  # fmt: skip
    out: str | None = _option(
        _JOB, values.path, "DIR", "the output folder (default: a new one under runs/)",
        python_type="str | os.PathLike[str]",
        python_help="the output folder (default: nothing stays on disk)",
    )  # fmt: skip
    overwrite: bool = _option(_JOB, values.flag, "", "replace the run that --out holds", False)
    quiet: bool = _option(_JOB, values.flag, "", "show no progress", False)

    # The rest are no options, but follow from the model.
    kinetics: Kinetics = Kinetics()  # noqa: RUF009 (it is a tuple)
    footprint: Footprint = None  # type: ignore[assignment]
    samples_end: bool = False  # as the default sampling of a model with rates does

    @functools.cached_property
    def decomposition(self) -> Decomposition:
        grid = (self.pe_count,) if self.is_torus else (*self.pes, 1, 1)[: len(self.lattice)]
        return Decomposition(self.footprint, grid)

    @property
    def traits(self) -> Traits:
        """What the run's engine can do."""
        return (ENGINES_ON_TABLES if self.kinetics.families else ENGINES)[self.engine]

    @property
    def condition(self) -> Condition | None:
        return Condition.parse(self.stop_when) if self.stop_when else None

    @property
    def has_frames(self) -> bool:
        return bool(self.spins_at or self.spins_every)

    @property
    def pe_count(self) -> int:
        return math.prod(self.pes)

    @property
    def has_model(self) -> bool:
        return self.model != "none"

    @property
    def is_deposition(self) -> bool:
        return self.sites == math.inf

    @property
    def is_torus(self) -> bool:
        """Whether the PEs have several axes, and no lattice to cut along them."""
        return len(self.pes) > 1 and len(self.lattice or ()) < 2

    @property
    def tau_per_sweep(self) -> int:
        """A PE has one event in each unit of τ, on average, and a sweep is one for every site."""
        return self.decomposition.pe_sites

    @property
    def tau_per_time(self) -> float:
        """The τ in one unit of the model's time. That unit is a sweep, unless it has rates."""
        skips_attempts = self.engine and self.traits.skips_attempts
        return self.tau_per_sweep * (1 if skips_attempts else self.kinetics.attempt_rate)

    @property
    def has_links(self) -> bool:
        """Whether PEs are connected in other ways than as a ring."""
        return bool(self.is_torus or self.random_peers or self.small_world)

    @property
    def last_tau(self) -> float:
        """Events later than this are not carried out."""
        return math.inf if self.time is None else self.time * self.tau_per_time

    def busy_ranks(self, ranks: int) -> int:
        """How many of so many ranks get work."""
        return min(ranks // self.ring_ranks, self.trials) * self.ring_ranks

    def stored(self) -> dict[str, Any]:
        """Options that repeat this run, as plain values for JSON and TOML."""
        options = {name: getattr(self, name) for name in OPTIONS if name not in JOB_OPTIONS}
        if self.is_torus or self.is_deposition:
            options["lattice"] = None
        for name in ("pes", "lattice"):
            if lengths := options[name]:
                options[name] = lengths[0] if len(lengths) == 1 else "x".join(map(str, lengths))
        return {name: _plain(value) for name, value in options.items()}


OPTIONS: dict[str, Option] = {
    f.name: f.metadata["option"] for f in dataclasses.fields(Config) if f.metadata
}


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, tuple):
        return list(value)
    value = value.item() if hasattr(value, "item") else value  # a NumPy scalar
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def parse(given: Mapping[str, Any], table: Mapping[str, Option] = OPTIONS) -> dict[str, Any]:
    """Each given option as its proper type. None counts as not given."""
    parsed = {}
    for name, value in given.items():
        if name not in table:
            raise InputError(f"there is no option {name!r}. {suggestion(name, table)}")
        if value is not None:
            try:
                parsed[name] = table[name].parse(value)
            except ValueError as problem:
                raise InputError(f"{flag_of(name)}: {problem}") from None
    return parsed
