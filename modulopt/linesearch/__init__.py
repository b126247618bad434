"""Searches along a line or a curve: scalars in, a next step or a verdict out."""
