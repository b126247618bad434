"""The release. docs/contributing.md says when its number rises."""

__version__ = "0.5.0"
