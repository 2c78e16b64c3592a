"""One module for each reconstruction method."""
