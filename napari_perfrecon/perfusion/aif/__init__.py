"""The arterial input function."""
