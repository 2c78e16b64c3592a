"""Where things are: resampling, orientation, masks and motion."""
