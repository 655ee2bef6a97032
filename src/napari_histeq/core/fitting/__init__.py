"""Fitting: what the methods are written with."""
