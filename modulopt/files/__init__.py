"""Vectors in files: binary, text and NetCDF."""
