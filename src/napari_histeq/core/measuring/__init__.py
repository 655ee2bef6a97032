"""Measuring: the metrics, and the sums that they follow from."""
