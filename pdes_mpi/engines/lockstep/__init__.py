"""The paper's scheme: at each parallel step, every PE that may update does so."""
