"""Kolakowska, Novotny and Korniss, "Algorithmic scalability in globally constrained conservative
parallel discrete event simulations of asynchronous systems", from fresh simulation.
"""
