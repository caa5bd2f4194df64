"""Prices by date."""
