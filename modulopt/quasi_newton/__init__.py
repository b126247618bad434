"""The limited-memory BFGS method behind M1QN3 and VA35. Read iteration.py first."""
