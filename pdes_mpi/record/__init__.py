"""The run folder: the rank-0 collector, checkpoints, and reading it all back."""
