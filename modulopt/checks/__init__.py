"""Tests of what the user supplies: the gradient, and the geometry."""
