"""The figures of a run, a sweep and a tuning.

Each function of a run returns None if it has nothing to show, so that no figure is blank.
"""

from collections.abc import Iterator

from pdes_mpi.config.engines import ENGINES
from pdes_mpi.estimates import result_warnings
from pdes_mpi.record.reading.result import Result
from pdes_mpi.views.charts import domains, grains, kinetics, lattices, processes, ranks, schedule
from pdes_mpi.views.charts.sweeps import measured, of_sweep
from pdes_mpi.views.charts.tuning import timed_runs, trade_off
from pdes_mpi.views.drawing import Chart

__all__ = ["measured", "of_run", "of_sweep", "timed_runs", "trade_off"]

_OF_THE_MODEL = (
    processes.coverages,
    processes.rates,
    kinetics.observables,
    lattices.frames,
    kinetics.hysteresis,
    kinetics.survival,
    grains.grains,
    domains.domains,
)
_OF_LOCKSTEP = (
    schedule.utilization,
    schedule.widths,
    schedule.horizon,
    schedule.spectrum,
    schedule.extremes,
)
_OF_A_TIMELINE = (ranks.real_horizon, ranks.activities, schedule.extremes)


def of_run(result: Result) -> Iterator[Chart]:
    """A run in lockstep or with a timeline is made to study the horizon, so that comes first."""
    is_lockstep = ENGINES[result.summary["config"]["engine"]].has_steps
    of_the_horizon = _OF_LOCKSTEP if is_lockstep else _OF_A_TIMELINE
    for draw in (*of_the_horizon, *_OF_THE_MODEL, ranks.shares):
        with result_warnings.collected() as found:
            chart = draw(result)
        if chart:
            yield chart.with_warnings(found)
