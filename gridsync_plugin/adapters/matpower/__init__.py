"""The adapter for MATPOWER cases."""
