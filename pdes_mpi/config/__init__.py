"""From what a user typed to one frozen, validated description of a run."""
