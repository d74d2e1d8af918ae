"""The search for all normal states."""
