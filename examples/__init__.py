"""Real problems, each a script. The tests run them at small sizes."""
