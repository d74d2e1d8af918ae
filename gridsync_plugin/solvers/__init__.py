"""The sine model's solvers, the AC ones, and the driver that runs scenarios on either."""
