"""The quasi-Newton model, and its minimiser over a feasible set."""
