"""Fortran's namelists, read by their grammar. What gfortran reads from one is the truth."""
