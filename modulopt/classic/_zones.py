"""M1QN3's warm-restart state, in the working zones ``iz`` and ``dz``.

Users write these zones to files, so this is a saved format. ``iz`` holds the format's version, n,
2 m + imode(1), the number of pairs held, and the slot of the next. ``dz`` begins, in DIS mode, with
the n entries of D⁻¹; then each of the m slots has its s and its y.
"""

import numpy as np

from modulopt._arrays import Matrix, Vector
from modulopt.geometry.space import Space
from modulopt.preconditioners.diagonal import DiagonalState
from modulopt.quasi_newton.inverse_hessian import LimitedMemoryMatrix
from modulopt.quasi_newton.recursion import Recursion, RecursionState
from modulopt.running.result import InverseHessian
from modulopt.solvers.m1qn3 import M1QN3

VERSION = 1


def _slots(dz: Vector, n: int, m: int, scalar: bool) -> Matrix:
    start = 0 if scalar else n
    return dz[start : start + 2 * m * n].reshape(m, 2, n)


def pack(matrix: InverseHessian, iz: Vector, dz: Vector, scalar: bool) -> None:
    """Write a finished run's state."""
    assert isinstance(matrix, LimitedMemoryMatrix)
    recursion = matrix.recursion
    n, m, state = recursion.space.size, recursion.memory.size, recursion.state
    iz[:] = VERSION, n, 2 * m + scalar, recursion.count, state.next_slot
    for slot, (s, y) in enumerate(_slots(dz, n, m, scalar)[: recursion.count]):
        s[:], y[:] = recursion.fetch(slot)
    if not scalar and recursion.count:
        dz[:n] = state.preconditioner.hessian


def unpack(solver: M1QN3, n: int, iz: Vector, dz: Vector, scalar: bool) -> InverseHessian | None:
    """Read the state back; None if the zones hold none that fits."""
    m, (*header, count, next_slot) = solver.memory.size, iz.tolist()
    ring_is_sound = 0 <= next_slot < m and count in (next_slot, m)
    if header != [VERSION, n, 2 * m + scalar] or not ring_is_sound:
        return None
    space = Space(solver.inner_product, (n,), basis=None if scalar else solver.basis)
    recursion = Recursion(space, solver.memory, solver.preconditioner)
    if count:
        pairs = _slots(dz, n, m, scalar)[:count]
        if not (np.isfinite(pairs).all() and (scalar or (dz[:n] > 0).all())):
            return None
        products = np.array([space.products(pairs[:, 0], y) for y in pairs[:, 1]]).T
        curvatures, newest = products.diagonal().copy(), (next_slot - 1) % count
        if not (curvatures > 0).all():
            return None
        age = (np.arange(count) - next_slot) % count
        inverse = np.linalg.inv(np.where(age[:, None] <= age, products, 0))
        inverse[age[:, None] > age] = 0
        for slot, (s, y) in enumerate(pairs):
            recursion.store(slot, s, y)
        scaling = curvatures[newest] / space.norm(pairs[newest, 1]) ** 2
        first = float(scaling) if scalar else DiagonalState(dz[:n].copy())
        recursion.restore(RecursionState(first, next_slot, curvatures, inverse))
    return LimitedMemoryMatrix(recursion)
