"""The solvers: their settings and defaults, and the assembly of a run from their parts."""
