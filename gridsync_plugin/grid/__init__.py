"""The incidence/capacity model, its cycles, its factorised Laplacian and its states."""
