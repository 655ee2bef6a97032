"""Image files, tables and JSON, and writing that leaves a whole file or none."""
