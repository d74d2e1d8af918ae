"""Many similar problems at once, side by side in the columns ("lanes") of one array."""
