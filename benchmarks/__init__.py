"""Speed, memory and simulation counts, measured beside other solvers: ``make bench``."""
