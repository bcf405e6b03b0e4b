"""What a second rank gives the async engine, on one host and on two."""

from functools import partial

import numpy as np
from scipy.optimize import nnls

from benchmarks.measuring import (
    CHAIN,
    CRITICAL,
    SQUARE,
    in_turns,
    pdes,
    per_event,
    ratio,
    side_by_side,
    two_hosts,
)

_AT_CRITICAL = f"--temperature {CRITICAL} --lattice"
# For each: its options, and the least gain on one host and on two.
_CASES = {
    "chain": (f"{CHAIN} --time 150", 1.7, 0),
    "1024²": (f"{SQUARE} --time 150", 1.5, 1.5),
    "256²": (f"{_AT_CRITICAL} 256x256 --time 2000", 0, 1.2),
    "64×1024": (f"{_AT_CRITICAL} 64x1024 --time 2000", 0, 0),
    "128³": ("--lattice 128x128x128 --temperature 4.5115 --time 50", 1.5, 0),
    "Kawasaki, 1024²": (f"{SQUARE} --model kawasaki --time 80", 1.5, 1.5),
}


def ranks() -> None:
    with two_hosts() as hosts:
        for name, (options, on_one, on_two) in _CASES.items():
            one, near, far = in_turns(
                {
                    f"{name}, 1 rank": per_event(options),
                    f"{name}, 2 ranks": per_event(options, 2),
                    f"{name}, 2 hosts": per_event(options, 2, **hosts),
                },
                "ns per event",
            )
            ratio("2 ranks over 1", one / near, at_least=on_one)
            ratio("2 hosts over 1 rank", one / far, at_least=on_two)
        summary, _ = pdes(_CASES["1024²"][0], 2, **hosts)
    messages = summary["results"]["messages"] / summary["config"]["time"]
    ratio("messages in a sweep of 1024²", messages, at_most=20)


def many() -> None:
    options = _CASES["1024²"][0]
    one, apart, two, sixteen, _ = in_turns(
        {
            "1024², 1 rank": per_event(options),
            "two separate runs at once": side_by_side(options),
            "2 ranks, 2 PEs": per_event(options, 2),
            "2 ranks, 16 PEs": per_event(f"{options} --pes 16", 2),
            "2 ranks, 128 PEs": per_event(f"{options} --pes 128", 2),
        },
        "ns per event",
    )
    ratio("two separate runs over 1", one / apart)
    ratio("16 PEs over 2", two / sixteen, at_least=0.7)


def slabs() -> None:
    """Fit the cost model over TCP: a sweep of R rows of W sites takes R·W·c + 2W·b + n·m.

    n is the number of exchanges in a sweep, which each run counts.
    """
    shapes = [(rows, width) for width in (64, 1024, 8192) for rows in (8, 32, 128)]
    sweeps = [int(4e7 // ((rows + 30) * width + 10_000)) for rows, width in shapes]
    exchanges = {}

    def timing(rows: int, width: int, time: int) -> float:
        options = f"{_AT_CRITICAL} {2 * rows}x{width} --time {time} --measure-every 100"
        results = pdes(options, 2, **hosts)[0]["results"]
        exchanges[rows, width] = results["messages"] / (4 * time)
        return 1e6 * results["loop_seconds"] / time

    with two_hosts() as hosts:
        timings = {
            f"{rows} rows of {width} on each of 2 hosts": partial(timing, rows, width, time)
            for (rows, width), time in zip(shapes, sweeps, strict=True)
        }
        sweep = 1e3 * np.median(in_turns(timings, "µs per sweep"), axis=1)
    rows, width = np.transpose(shapes)
    counts = [exchanges[shape] for shape in shapes]
    terms = np.transpose([rows * width, 2 * width, counts] / sweep)
    costs = nnls(terms, np.ones(len(sweep)))[0]
    print("  → n =", ", ".join(f"{count:.1f}" for count in counts))
    print("  → c = {:.1f} ns, b = {:.0f} ns, m = {:.0f} ns".format(*costs))
    ratio("the fit over each measurement", terms @ costs)
    _predict(*costs)


def _predict(event: float, border: float, exchange: float) -> None:
    for name, rows, width, conflicts in (
        ("chain of 10¹⁰", 10**10, 1, 3),
        ("131072²", 131072, 131072, 5),
        ("4096³", 4096, 4096**2, 7),
    ):
        # As engines/asynchronous/slicing.py cuts a sweep; a thin slab takes about three rounds.
        slices = max(1, np.sqrt(width * conflicts / 5120), width / 32768)
        for count in (n for n in (10**3, 10**4, 10**5) if n <= rows):
            own = rows / count * width * event
            whole = own + 2 * width * border + slices * (3 if rows < 16 * count else 1) * exchange
            speed = 1e9 * rows * width / whole
            print(f"  predicted: {name} on {count} ranks: {speed:.1e} per s ({own / whole:.0%})")
