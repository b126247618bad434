"""The pieces of the bundle method: cuts, their quadratic subproblem, and its metric."""
