"""Comparisons, sweeps and tables."""
