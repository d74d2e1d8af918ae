"""What can be learnt about a grid beyond its state."""
