"""Bounds on a value from simulating its hedge."""
