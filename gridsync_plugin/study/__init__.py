"""Many cases, a row for each."""
