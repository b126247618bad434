"""Error bars for a minimiser, from the leading modes of the Hessian there."""
