"""Regions of interest: their record, their files, and the tools that make them."""
