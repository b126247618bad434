"""Where the pairs (s, y) are kept."""
