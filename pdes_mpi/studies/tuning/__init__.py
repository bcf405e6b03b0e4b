"""Choosing an engine's settings by measurement. `advice.py` leads to each engine's search."""
