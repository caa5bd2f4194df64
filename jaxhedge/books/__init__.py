"""Quotes of deal files, one or many at a time."""
