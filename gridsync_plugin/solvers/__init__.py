"""One state, many snapshots, all states and the closed-form approximations."""
