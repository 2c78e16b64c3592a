"""Dynamic contrast enhancement."""
