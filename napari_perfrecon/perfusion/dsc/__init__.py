"""Dynamic susceptibility contrast."""
