"""The public functions: open the input, call one solver or analysis, and write."""
