"""The forms in which users hold x, and their maps to a flat vector."""
