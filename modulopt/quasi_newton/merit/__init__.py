"""What line-search SQP adds for nonlinear constraints. paths/linearised.py puts it together.

normal.py        the step towards the linearised rows, and how far to trust them
penalty.py       the merit function, on which the search runs
feasibility.py   when a row is met, and which point is the best
"""
