"""The matrix H⁰ from which the BFGS updates start."""
