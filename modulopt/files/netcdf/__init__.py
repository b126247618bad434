"""NetCDF files: which variables are unknowns, how to read them, and how to write x."""
