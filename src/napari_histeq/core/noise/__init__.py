"""Telling structure from noise, in stacks of small planes."""
