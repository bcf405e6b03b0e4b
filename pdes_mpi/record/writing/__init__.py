"""Writing a run's folder: the collector, the logs and the checkpoints."""
