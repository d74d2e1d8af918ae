"""MATPOWER cases, read without MATLAB and without running anything in them."""
