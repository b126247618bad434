"""A run, and what it needs: the contract of a method, events, statuses and results."""
