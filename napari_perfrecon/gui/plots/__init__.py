"""The plots below the image."""
