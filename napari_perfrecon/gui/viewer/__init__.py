"""What is shown in napari's canvas."""
