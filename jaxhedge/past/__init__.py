"""A deal on a later day: what has happened since, and what that leaves of its legs and market."""
