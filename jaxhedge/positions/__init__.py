"""A deal once it is done: its record, how it stands on a later day, and its mark."""
