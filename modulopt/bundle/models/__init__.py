"""The cutting-plane models of f, each with its proximal subproblem."""
