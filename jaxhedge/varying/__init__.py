"""One number of a deal, varied: `solve` finds its value from a price, and `sweep` prices a range."""
