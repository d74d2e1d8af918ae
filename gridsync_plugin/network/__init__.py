"""The electrical data with no host in it, and the grids that are built from it."""
