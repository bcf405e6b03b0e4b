"""What an outside observer sees of the ranks: a profiler, and a clock that is set otherwise."""

import subprocess
import sys
from pathlib import Path

import numpy as np
from launching import PDES, flags, launch

import pdes_mpi

# The handles are passed on untouched, so it needs no mpi.h.
PROFILER = r"""
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>
static long sends;
int MPI_Isend(long a, long b, long c, long d, long tag, long f, long g) {
    void *library = dlopen("libmpi.so.12", RTLD_LAZY | RTLD_NOLOAD);
    int (*real)(long, long, long, long, long, long, long) = dlsym(library, "PMPI_Isend");
    sends += (int)tag < 100;
    return real(a, b, c, d, tag, f, g);
}
__attribute__((destructor)) static void report(void) { if (sends) printf("sends %ld\n", sends); }
"""


def test_a_preloaded_profiler_sees_the_messages_and_the_timeline_bears_other_clocks():
    Path("profiler.c").write_text(PROFILER)
    subprocess.run(["cc", "-shared", "-fPIC", "profiler.c", "-o", "profiler.so"], check=True)
    options = {"sites": 400, "time": 12, "slice": 0.125, "delta": 50, "jitter": 0.004, "seed": 1}
    run = ["env", f"LD_PRELOAD={Path('profiler.so').absolute()}", *PDES]
    run += flags(**options, timeline=True, out="run")
    # The last rank's monotonic clock is a day ahead.
    script = '[ "$PMI_RANK" = 2 ] && set -- unshare --time --monotonic 86400 "$@"; exec "$@"'
    done = launch(["sh", "-c", script, sys.argv[0], *run], 3)

    result = pdes_mpi.load("run")
    seen = [int(line.split()[1]) for line in done.stdout.splitlines() if line.startswith("sends")]
    assert sum(seen) == result.summary["results"]["messages"] > 500
    tau = result.timeline.pivot(index="wall", columns="rank", values="tau")
    assert tau.index[-1] < 600
    assert (tau.iloc[-1] == 12 * 400).all()
    assert np.quantile(np.ptp(tau, axis=1), 0.9) <= 50.001
