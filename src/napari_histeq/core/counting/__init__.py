"""Counting: the working range and the histograms of an image."""
