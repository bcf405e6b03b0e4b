"""The async engine on one rank: against C, past the cache, and with other models."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measuring import (
    BASELINES,
    CHAIN,
    CRITICAL,
    SQUARE,
    c_loop,
    in_turns,
    launch,
    pdes,
    per_event,
    ratio,
    script,
)

# What numba and the C compiler are told, to stay within AVX2 on any newer processor.
_AVX2 = "haswell"
_AVX2_FEATURES = "+avx2,+fma,+bmi,+bmi2,+lzcnt,+popcnt,+cmov"


def _against_c(processor: str, **variables: str) -> None:
    for name, lattice, dimensions in (("chain", CHAIN, 1), ("1024²", SQUARE, 2)):
        clockless, clocked, ours = in_turns(
            {
                f"{name}, C with no clock": c_loop(dimensions, clock=False, processor=processor),
                f"{name}, C with a clock": c_loop(dimensions, clock=True, processor=processor),
                f"{name}, 1 rank": per_event(f"{lattice} --time 128", **variables),
            },
            "ns per event",
        )
        ratio("over C with a clock", clocked / ours, at_least=2)
        ratio("over C with no clock", clockless / ours, at_least=0.85)


def serial() -> None:
    _against_c("native")


def avx2() -> None:
    _against_c(_AVX2, NUMBA_CPU_NAME=_AVX2, NUMBA_CPU_FEATURES=_AVX2_FEATURES)


def peer() -> None:
    theirs, ours = in_turns(
        {
            "chain, simulus": script("simulus_chain.py"),
            "chain, async": per_event(f"{CHAIN} --time 100"),
        },
        "ns per event",
    )
    ratio("speed over simulus", theirs / ours)


def large() -> None:
    options, counts = f"--lattice 8192x8192 --temperature {CRITICAL} --time 3", (1, 64, 128)
    timings = {f"8192², {pes} PE(s)": per_event(f"{options} --pes {pes}") for pes in counts}
    small, *times = in_turns({"1024²": per_event(f"{SQUARE} --time 100")} | timings, "ns per event")
    ratio("cost over 1024², best --pes", min(times, key=np.median) / small, at_most=2)
    ratio("cost over 1024², 1 PE", times[0] / small)
    sizes = [f"{pdes(f'{options} --pes 64', n)[1].megabytes:.0f} MB on {n}" for n in (1, 2)]
    print(f"  memory per rank: {', '.join(sizes)}")


def checkpoints() -> None:
    """Too few fit into a short run at the default interval, so time many, and scale."""
    interval = 600

    def recording(options: str, ranks: int, every: float) -> tuple[float, int]:
        with tempfile.TemporaryDirectory() as out:
            words = *options.split(), "--checkpoint-every", every, "--quiet", "--out", out
            launch(sys.executable, "-m", "pdes_mpi", *words, "--time", 3, ranks=ranks)
            results = json.loads(Path(out, "summary.json").read_text())["results"]
            count = max(int(path.name) for path in Path(out, "checkpoints").iterdir()) - 1
        return results["ranks"][0]["recording_share"] * results["loop_seconds"], count

    # In the last case, the two ranks hold the two halves of each row.
    cases = [("8192x8192", "2", 1), ("8192x8192", "2", 2), ("512x512x256", "1x1x2", 2)]
    for lattice, pes, ranks in cases:
        options = f"--lattice {lattice} --pes {pes} --temperature {CRITICAL}"
        (often, count), (never, _) = (recording(options, ranks, s) for s in (0.001, interval))
        seconds = (often - never) / count
        print(f"  {lattice}, --pes {pes}, {ranks} rank(s): {seconds:.2f} s, the mean of {count}")
        ratio(f"per cent of the default {interval} s", 100 * seconds / interval, at_most=2)


def models() -> None:
    options, wave = f"{SQUARE} --time 60", "--field 0.3 --period 20 --wave"
    cases = {
        "square wave": (f"{wave} square", 1.25),
        "sine wave": (f"{wave} sine", 1.5),
        "triangular": ("--neighbourhood triangular --temperature 3.640957", 1.5),
        "open edges": ("--boundary open", 1.1),
        "3-state Potts": ("--model potts --temperature 0.994973", 1.8),
        "Kawasaki": ("--model kawasaki", 2.5),
    }
    timings = {name: per_event(f"{options} {more}") for name, (more, _) in cases.items()}
    timings["a user's file"] = per_event(options, 1, "--model", BASELINES / "user_ising.py")
    plain, *times, users = in_turns({"Ising": per_event(options)} | timings, "ns per event")
    for (name, (_, most)), time in zip(cases.items(), times, strict=True):
        ratio(f"cost over Ising, {name}", time / plain, at_most=most)
    ratio("cost of a user's file, with its checks", users / plain, at_most=1.25)
