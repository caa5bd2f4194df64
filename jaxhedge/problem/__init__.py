"""A deal as arrays, in the form that solvers work on."""
