"""Many similar problems ("scenarios") at once, side by side in the columns of one array."""
