"""Graphs and their factorised Laplacians. Nothing here knows of power grids."""
