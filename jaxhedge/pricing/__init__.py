"""Prices and hedges, as calculus on the certainty equivalent."""
