"""A quote as tables and sentences."""
