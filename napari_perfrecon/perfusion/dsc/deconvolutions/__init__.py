"""One module for each deconvolution."""
