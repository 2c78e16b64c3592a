"""The Maps step."""
