"""The save format, which docs/formats.md describes."""
