"""Any solver as the ``method`` of ``scipy.optimize.minimize``, with L-BFGS-B's options."""
