"""No global step: each PE runs until causality or the window stops it."""
