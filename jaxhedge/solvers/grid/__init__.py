"""The solvers that work on a tensor grid: Strang splitting, and finite differences."""
