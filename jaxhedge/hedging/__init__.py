"""The search for the best static hedge, and what is known of its result."""
