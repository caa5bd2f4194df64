"""The deal file: its syntax and its keys."""
