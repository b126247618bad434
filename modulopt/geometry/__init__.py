"""Inner products and bases: the only code that reduces over a vector."""
