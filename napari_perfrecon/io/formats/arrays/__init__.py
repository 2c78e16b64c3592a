"""MATLAB and NumPy arrays, of images or of k-space."""
