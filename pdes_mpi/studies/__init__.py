"""Work that takes many runs: sweeps, tuning, reports, and the paper."""
