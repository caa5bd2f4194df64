"""The solvers that expand the value in a small parameter."""
