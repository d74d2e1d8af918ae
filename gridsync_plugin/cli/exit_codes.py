"""What the command tells the shell."""

SOLVED, BAD_INPUT, NO_STATE, UNDECIDED, INTERRUPTED = 0, 2, 3, 4, 130
