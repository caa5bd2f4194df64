"""Parsing of users' files. Nothing here knows the model."""
