"""Sampling masks, k-space and the encoding operator."""
