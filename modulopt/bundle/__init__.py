"""The proximal bundle method behind N1CV2. Read iteration.py first."""
