"""The Fortran calling sequences, for porting a driver line by line.

Arguments keep the manuals' names and order. Arrays are NumPy arrays, changed in place. Scalars that
Fortran would change come back as return values, and those that are only outputs are not passed.
"""

from modulopt.classic._m1qn3 import m1qn3
from modulopt.classic._n1cv2 import n1cv2
from modulopt.classic._subroutines import ctcabe, ctonbe, euclid, simul_rc
from modulopt.classic._va35 import va35, va35i

__all__ = ["ctcabe", "ctonbe", "euclid", "m1qn3", "n1cv2", "simul_rc", "va35", "va35i"]
