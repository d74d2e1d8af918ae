"""MATPOWER's .m and .mat files as plain matrices. Nothing in them is executed."""
