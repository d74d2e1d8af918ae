"""What is left after branches fail."""
