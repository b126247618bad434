"""The set in which x must stay."""
