"""Answers that are not exact: cuts above f, values known to a gap, and failures."""
