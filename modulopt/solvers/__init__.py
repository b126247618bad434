"""The solvers, and the runs that drive them."""
