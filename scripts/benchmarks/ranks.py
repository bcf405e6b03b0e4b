"""What a second rank gives the async engine, on one host and on two."""

from benchmarks.measuring import (
    CHAIN,
    CRITICAL,
    CUBE,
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
    "128³": (f"{CUBE} 128x128x128 --time 50", 1.5, 0),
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


def timeline() -> None:
    for name, sweeps in (("1024²", 40), ("64×1024", 300)):
        options = f"{_CASES[name][0]} --time {sweeps}"
        timings = {
            f"{name}, 2 ranks": per_event(options, 2),
            "with --timeline": per_event(f"{options} --timeline", 2),
        }
        plain, kept = in_turns(timings, "ns per event", more=8)
        ratio("cost with --timeline", kept / plain, at_most=1.03)
