"""The modulopt command, which drives a model written in any language."""
