"""The solvers, which turn weights on a deal's legs into a certainty equivalent."""
