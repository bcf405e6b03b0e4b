"""Write FOLDER/scaling.csv for the runs that have finished. Arguments: FOLDER RANKS..."""

import sys
from pathlib import Path

import pdes_mpi

folder, counts = Path(sys.argv[1]), [int(word) for word in sys.argv[2:]]
rates = [pdes_mpi.load(folder / str(n)).summary["results"]["events_per_second"] for n in counts]
lines = ["ranks,events_per_second,speedup,efficiency\n"]
for ranks, rate in zip(counts, rates, strict=True):
    speedup = rate / rates[0]
    lines.append(f"{ranks},{rate:.4g},{speedup:.3f},{speedup * counts[0] / ranks:.3f}\n")
draft = folder / "scaling.csv.new"  # the job's time may run out at any moment
draft.write_text("".join(lines))
draft.replace(folder / "scaling.csv")
