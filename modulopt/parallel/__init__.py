"""The processes over which a vector is spread, and how they stay in step."""
