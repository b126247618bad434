"""The curves that a search follows from the iterate, one for each kind of feasible set."""
