"""Reconstruction of image series from undersampled k-space."""
