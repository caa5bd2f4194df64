"""One number of a deal, varied: `solve` finds it from a price, and `sweep` prices a range."""
