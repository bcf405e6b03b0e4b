"""Fitting the prices of pdes_mpi/running/costs.py, testing them, and predicting with them."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from benchmarks.measuring import CRITICAL, CRITICAL_CUBIC, in_turns, ratio, summary_of, two_hosts
from pdes_mpi.config.options import Config
from pdes_mpi.running.costs import Prices, Work, efficiency
from pdes_mpi.running.job import Job

_SECONDS = 0.6  # of each timed run, roughly


class Shape(NamedTuple):
    lattice: str
    pes: str
    ranks: int  # two are on two hosts

    def config(self) -> Config:
        options = {"lattice": self.lattice, "pes": self.pes, "time": 1}
        return Job.of(options, self.ranks).config

    def __str__(self) -> str:
        return f"{self.lattice}, --pes {self.pes}, {self.ranks} host(s)"


_FITTED = (
    Shape("128x128x128", "1", 1), Shape("128x128x128", "4", 1), Shape("128x128x128", "2x2x2", 1),
    Shape("256x256x256", "2x2x2", 1), Shape("256x256x256", "4x4x4", 1),
    Shape("32x16x16", "2", 2), Shape("64x32x32", "2", 2), Shape("32x128x128", "2", 2),
    Shape("128x128x128", "2", 2), Shape("256x128x128", "2", 2), Shape("128x128x128", "1x2", 2),
    Shape("128x128x256", "1x1x2", 2),
)  # fmt: skip
_HELD_OUT = (
    Shape("192x192x192", "3x3x3", 1), Shape("384x384x384", "auto", 1), Shape("48x48x48", "2", 2),
    Shape("96x160x160", "2x2", 2), Shape("256x256x256", "auto", 2), Shape("200x100x100", "1x2", 2),
    Shape("2048x2048", "4x4", 2), Shape("64x8192", "2", 2),
)  # fmt: skip
_PREDICTED = (
    Shape("2048x2048x2048", "auto", 512), Shape("2048x2048x2048", "auto", 4096),
    Shape("2048x2048x2048", "32x32x32", 32768), Shape("2048x2048x2048", "2048", 2048),
    Shape("131072x131072", "auto", 4096), Shape("131072x131072", "auto", 32768),
)  # fmt: skip


def _sweep_of(shape: Shape, hosts: dict[str, str]) -> float:
    """In microseconds."""
    sweeps = max(round(_SECONDS * 1e9 / Work.of(shape.config()).nanoseconds(Prices())), 2)
    temperature = CRITICAL_CUBIC if shape.lattice.count("x") == 2 else CRITICAL
    options = f"--lattice {shape.lattice} --pes {shape.pes} --temperature {temperature}"
    options += f" --time {sweeps} --measure-every 100"
    results = summary_of(options, shape.ranks, **(hosts if shape.ranks > 1 else {}))["results"]
    return 1e6 * results["loop_seconds"] / sweeps


def costs() -> None:
    square = Shape("1024x1024", "1", 1)  # as `plan` does, time the event of another model apart
    shapes = (*_FITTED, *_HELD_OUT, square)
    with two_hosts() as hosts:
        timings = {str(shape): partial(_sweep_of, shape, hosts) for shape in shapes}
        sweeps = dict(zip(shapes, 1e3 * np.median(in_turns(timings, "µs"), axis=1), strict=True))

    terms = np.array([np.divide(Work.of(shape.config()), sweeps[shape]) for shape in _FITTED])
    cubic = Prices(*nnls(terms, np.ones(len(terms)))[0])
    print("  → c = {:.1f} ns, a = {:.0f} ns, b = {:.0f} ns, m = {:.0f} ns".format(*cubic))

    def prices(shape: Shape) -> Prices:
        return cubic if shape.lattice.count("x") == 2 else cubic.for_model(sweeps[square] / 1024**2)

    for name, group in (("fitted", _FITTED), ("other", _HELD_OUT)):
        misfits = [
            Work.of(each.config()).nanoseconds(prices(each)) / sweeps[each] for each in group
        ]
        print("  ", *(f"{misfit:.2f}" for misfit in misfits))
        ratio(f"model over measurement, {name} shapes", misfits)

    # With the events that a border event holds back, as a rank with a block of 128³ has them.
    block = Shape("256x128x128", "2", 2)
    border = cubic.outer_border * Work.of(block.config()).outer_border / (2 * 128**2)
    ratio("ns for a border site in a sweep", border, at_most=60)
    for shape in _PREDICTED:
        config = shape.config()
        speed = 1e9 * config.lattice.sites / Work.of(config).nanoseconds(prices(shape))
        name = f"{shape.lattice}, --pes {config.stored()['pes']} on {shape.ranks} ranks"
        print(f"  predicted: {name}: {speed:.1e} per s, {efficiency(config, prices(shape)):.0%}")
    cube = _PREDICTED[1].config()
    ratio("predicted efficiency, 2048³ on 4096 ranks", efficiency(cube, cubic), at_least=0.6)
