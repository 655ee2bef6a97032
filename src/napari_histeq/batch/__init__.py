"""Files, recipes on disk, and the command line."""
