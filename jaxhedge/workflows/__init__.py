"""Whole jobs that join files, model and pricing."""
