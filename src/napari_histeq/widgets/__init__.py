"""Forms and panels."""
