"""Mapping: from a fitted method to the pixels of the result."""
