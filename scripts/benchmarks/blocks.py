"""Large cubes cut into blocks, and what a rank has to do as the ranks get more."""

import numpy as np

from benchmarks.measuring import CUBE, in_turns, pdes, per_event, ratio, side_by_side, two_hosts


def cubes() -> None:
    small, large, whole = in_turns(
        {
            "64³": per_event(f"{CUBE} 64x64x64 --time 500"),
            "512³, --pes auto": per_event(f"{CUBE} 512x512x512 --pes auto --time 2"),
            "512³, 1 PE": per_event(f"{CUBE} 512x512x512 --time 1"),
        },
        "ns per event",
    )
    ratio("cost over 64³, --pes auto", large / small, at_most=2)
    ratio("cost over 64³, 1 PE", whole / small)

    options = f"{CUBE} 256x256x256 --pes auto --time 12"
    with two_hosts() as hosts:
        one, near, far, apart = in_turns(
            {
                "256³, --pes auto, 1 rank": per_event(options),
                "2 ranks": per_event(options, 2),
                "2 hosts": per_event(options, 2, **hosts),
                "two separate runs at once": side_by_side(options),
            },
            "ns per event",
        )
    ratio("2 ranks over 1", one / near, at_least=1.6)
    ratio("2 hosts over 1 rank", one / far, at_least=1.5)
    ratio("two separate runs over 1", one / apart)


def level() -> None:
    """These are counts, so two cores will do. Each rank has a block of 32³."""
    names, sweeps, counts = ("messages_sent", "bytes_sent", "rounds"), 20, []
    for side in (3, 4):
        lattice, pes = ("x".join([str(n)] * 3) for n in (32 * side, side))
        options = f"{CUBE} {lattice} --pes {pes} --time {sweeps} --slice 0.25"
        ranks = pdes(options, side**3)[0]["results"]["ranks"]
        counts.append([np.mean([rank[name] for rank in ranks]) / sweeps for name in names])
        each = ", ".join(f"{n:.0f} {name}" for name, n in zip(names, counts[-1], strict=True))
        print(f"  {side**3} ranks, for each rank and sweep: {each}", flush=True)
    for name, fewer, more in zip(names, *counts, strict=True):
        ratio(f"{name}, 64 ranks over 27", more / fewer, at_most=1.05)
