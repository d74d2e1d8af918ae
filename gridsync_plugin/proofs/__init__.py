"""One checker for each claim. None of them trusts the solver that made its input."""
