"""The names of the files in our folders."""

from pdes_mpi.config.engines import ENGINES

FILE_MANIFEST = "pdes-mpi.files"

CONFIG, MODEL, INITIAL = "config.toml", "model.py", "initial.npy"
SPINS, SPINS_AT = "spins.npy", "spins_at.npy"
FRAMES, FRAME_INDEX = "frames.npy", "frames.csv"  # row n of the one belongs to row n of the other
STEPS, OBSERVABLES, EVENTS = "steps.csv", "observables.csv", "events.csv"
HORIZON, HORIZON_STEPS = "horizon.npy", "horizon_steps.npy"
TIMELINE = "timeline.npy"  # by (rank, row, column)
TIMELINE_COLUMNS = (
    "wall", "trial", "tau", "gvt", "computing", "messaging", "waiting_neighbour", "waiting_window",
    "recording",
)  # fmt: skip
LOGS = (STEPS, OBSERVABLES, EVENTS, HORIZON, HORIZON_STEPS, FRAMES, FRAME_INDEX)
# The columns with which each table begins.
KEY_COLUMNS = {
    STEPS: ("step",),
    OBSERVABLES: ("trial", "time"),
    EVENTS: ("trial", "pe", "tau"),
    FRAME_INDEX: ("trial", "time"),
}
CHECKPOINTS, CHECKPOINT_MANIFEST = "checkpoints", "manifest.json"

REPORT, FIGURES = "report.html", "figures"
SWEEP_MANIFEST, SWEEP_TABLE = "sweep.json", "sweep.csv"
TUNE_TABLE, TUNE_ADVICE = "tune.csv", "tune.json"
TUNING = (TUNE_TABLE, TUNE_ADVICE, "tune.png", "tune.pdf")
CLAIMS = "claims.csv"


def outputs_of(config: dict) -> list[str]:
    """The logs and lattices that a run with these stored options may write."""
    has_model = config["model"] != "none"
    when = {
        (STEPS,): ENGINES[config["engine"]].has_steps,
        (OBSERVABLES, SPINS): has_model,
        (EVENTS,): config["trace"],
        (HORIZON, HORIZON_STEPS): config["snapshot_every"],
        (TIMELINE,): config["timeline"],
        (INITIAL,): has_initial_state(config),
        (SPINS_AT,): config["spins_at"],
        (FRAMES, FRAME_INDEX): config["spins_at"] or config["spins_every"],
    }
    return [name for names, is_written in when.items() if is_written for name in names]


def has_initial_state(config: dict) -> bool:
    """Whether the run began from a given state, of which its folder has a copy."""
    return config["spins"] not in ("random", "up", "down")
