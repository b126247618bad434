"""The subroutines that the Fortran codes supply, and the user's own, dressed as parts."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from attrs import frozen

from modulopt._arrays import Vector
from modulopt.geometry.base import Basis, InnerProduct
from modulopt.geometry.metrics import Canonical, Euclidean

Subroutine: TypeAlias = Callable[..., Any]
Zones: TypeAlias = tuple[Any, Any, Any]  # izs, rzs, dzs


def euclid(n: int, u: Vector, v: Vector, *zones: Any) -> float:
    """The dot product, as a ``prosca``."""
    return float(u[:n] @ v[:n])


def ctonbe(n: int, x: Vector, y: Vector, *zones: Any) -> None:
    """The ``ctonb`` of the dot product: it copies x to y."""
    y[:n] = x[:n]


def ctcabe(n: int, y: Vector, x: Vector, *zones: Any) -> None:
    """The ``ctcab`` of the dot product: it copies y to x."""
    x[:n] = y[:n]


def simul_rc(*arguments: Any) -> None:
    """Stands for the simulator in reverse communication, and is never called."""


@frozen(eq=False)
class _Product(InnerProduct):
    subroutine: Subroutine
    zones: Zones

    def prosca(self, u: Vector, v: Vector) -> float:
        ps = self.subroutine(u.size, u, v, *self.zones)
        if ps is None:
            raise TypeError("prosca(n, u, v, izs, rzs, dzs) must return the inner product ps")
        return float(ps)


@frozen(eq=False)
class _Coordinates(Basis):
    forward: Subroutine
    backward: Subroutine
    zones: Zones

    def ctonb(self, x: Vector) -> Vector:
        return self._call(self.forward, "ctonb", x)

    def ctcab(self, y: Vector) -> Vector:
        return self._call(self.backward, "ctcab", y)

    def _call(self, subroutine: Subroutine, name: str, source: Vector) -> Vector:
        target = np.full_like(source, np.nan)
        if (
            subroutine(source.size, source, target, *self.zones) is not None
            and np.isnan(target[:1]).any()
        ):
            raise TypeError(f"{name} must fill its third argument in place, not return an array")
        return target


def inner_product(prosca: Subroutine, zones: Zones) -> InnerProduct:
    return Euclidean() if prosca is euclid else _Product(prosca, zones)


def basis(ctonb: Subroutine, ctcab: Subroutine, zones: Zones) -> Basis:
    return Canonical() if (ctonb, ctcab) == (ctonbe, ctcabe) else _Coordinates(ctonb, ctcab, zones)
