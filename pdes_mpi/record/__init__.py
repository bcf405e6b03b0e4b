"""The folders that runs and sweeps leave on disk. docs/formats.md describes their files.

writing/    what a job writes: logs, frames and checkpoints. Start at collector.py.
reading/    `Result` and `Sweep`, which need neither MPI nor the compiler.
summary.py  summary.json, by which the writer tells readers how much of the logs is valid.
storage/    file names, locks, safe writes from all ranks, and telling our files from the user's.
format1/    all that is needed only for the folders of the first release.
"""
