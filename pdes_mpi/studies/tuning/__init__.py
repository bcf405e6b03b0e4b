"""Choosing an engine's settings by measurement."""
