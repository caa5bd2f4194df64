"""Numerical tools that know nothing of deals."""
