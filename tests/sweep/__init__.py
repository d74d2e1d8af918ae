"""Checks the package's claims on small awkward grids against oracles that share no code with it."""
