"""libmodulopt, for C and Fortran programs. The C, in library/, starts Python and calls entry.py."""
