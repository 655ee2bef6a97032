"""napari layers in and out, and background jobs."""
