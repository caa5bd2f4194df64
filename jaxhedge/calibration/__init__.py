"""Risk aversion from quotes, and from what people know about themselves."""
