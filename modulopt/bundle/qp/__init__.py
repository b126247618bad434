"""The quadratic programs of the models: the dense dual, and the sparse master of a sum."""
