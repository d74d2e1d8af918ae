"""Whether a state is stable, and how it moves."""
