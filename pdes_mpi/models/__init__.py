"""The model protocol, the built-in models, and their compilation."""
