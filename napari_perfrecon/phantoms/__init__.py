"""Generated DSC and DCE brains whose true maps are known."""
