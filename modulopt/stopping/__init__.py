"""When a quasi-Newton run has converged."""
