"""The posterior covariance, as the prior's less what the data tell.

With the eigenpairs (λₖ, wₖ) of B H, where wₖ·B⁻¹wₖ = 1,

    H⁻¹ = B − Σₖ (1 − 1/λₖ) wₖ wₖᵀ.

A mode that the data say nothing of has λ = 1 and drops out, so a sum cut short errs towards B.
"""

import math
import numbers
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from attrs import field, frozen

from modulopt._arrays import Matrix, Vector, first_index, real_scalar, snapshot
from modulopt.constraints.active import active_face
from modulopt.constraints.box import Bounds, Box
from modulopt.constraints.linear import listed, read_rows
from modulopt.constraints.nonlinear import is_nonlinear
from modulopt.geometry.base import InnerProduct
from modulopt.geometry.metrics import Euclidean
from modulopt.geometry.operators import applied, checked_operator, require_fit
from modulopt.geometry.placing import make_space
from modulopt.geometry.space import Space
from modulopt.layouts.labels import axes_of, require_order
from modulopt.parallel.agreement import require_same
from modulopt.posterior.held import HeldPrior
from modulopt.posterior.lanczos import Lanczos
from modulopt.posterior.products import Products
from modulopt.running.simulator import Simulator

_NOISY = 0.03  # a relative error of the products that would show in the variances


def _prior_times(prior: Any, space: Space, z: Vector) -> Vector:
    if prior is not None:
        return applied(prior, space, z, "prior")
    return z.copy() if space.scales is None else z * space.scales**2


_CURVED = (
    "the curvature of a nonlinear constraint is part of the Hessian. So add result.multipliers "
    "times the constraint to fun, and give its Jacobian at x as a LinearConstraint"
)


@frozen(kw_only=True, eq=False, repr=False)
class HessianModes:
    """What `hessian_modes` finds. ``modes @ v`` is the posterior covariance times v.

    Attributes
    ----------
    values : ndarray
        The eigenvalues λ of B H, largest first: the prior variance of each mode over its posterior.
    errors : ndarray
        An estimate of each one's distance from a true eigenvalue.
    converged : bool
        Whether no mode that matters is left to find, and the products were accurate.
    is_minimum : bool
        False if a λ is not positive, or if g puts the minimum over a standard deviation from x.
    message : str
        Both findings in words, with what to try.
    simulations : int
        The calls of the simulator and of the Hessian's product.
    """

    values: Vector
    errors: Vector
    converged: bool
    is_minimum: bool
    message: str
    simulations: int
    _rows: Matrix = field(alias="rows")
    _space: Space = field(alias="space")
    _prior: Any = field(alias="prior")
    _held: HeldPrior | None = field(alias="held", default=None)

    @property
    def vectors(self) -> Any:
        """The wₖ, each one prior standard deviation long: an array's rows, or a list of fields."""
        if self._space.is_plain:
            return self._rows.reshape(-1, *self._space.shape)
        return [self._space.layout.vector(row) for row in self._rows]

    def variances(self, prior_variances: Any = None) -> Any:
        """The posterior variance of each variable, in the form of x.

        Parameters
        ----------
        prior_variances : number, array_like or dict of them by field
            The diagonal of B. It may be left out if B is a matrix, or is made from the scale.
        """
        layout = self._space.layout
        unheld = self._prior_diagonal(prior_variances)
        prior = unheld if self._held is None else self._held.variances(unheld)
        explained, left = np.zeros((2, layout.size))
        for value, row in zip(self._positive_values(), self._rows, strict=True):
            explained += row * row
            left += row * row / value
        if (index := first_index(~(explained <= 1.05 * unheld))) is not None:
            raise ValueError(
                f"prior_variances is not the diagonal of the prior: at {layout.locate(index)} it "
                f"is {unheld[index]:.3g}, and the modes alone have {explained[index]:.3g}"
            )
        return layout.vector(np.maximum(prior - explained, 0) + left)

    def _prior_diagonal(self, given: Any) -> Vector:
        space = self._space
        if given is not None:
            diagonal = space.layout.entries(given, "prior_variances", math.nan)
            if (index := first_index(np.isnan(diagonal))) is not None:
                raise ValueError(f"prior_variances has no value at {space.layout.locate(index)}")
        elif self._prior is None:
            diagonal = _prior_times(None, space, np.ones(space.size))
        elif hasattr(self._prior, "diagonal"):
            diagonal = self._prior.diagonal()
        else:
            raise TypeError("variances needs prior_variances, the diagonal of the prior")
        return np.broadcast_to(diagonal, space.size)

    def _positive_values(self) -> Vector:
        if self.values.min(initial=1) <= 0:
            raise ValueError(f"there is no covariance at this x. {self.message}")
        return self.values

    def __matmul__(self, v: Any) -> Any:
        space, shares = self._space, 1 - 1 / self._positive_values()
        with space.comm.together():
            z = space.flatten(v, "v")
            removed = (shares * space.comm.allreduce(self._rows @ z)) @ self._rows
            prior = (
                _prior_times(self._prior, space, z) if self._held is None else self._held.times(z)
            )
            return space.layout.vector(prior - removed)

    def __repr__(self) -> str:
        values = np.array2string(self.values, precision=4, threshold=4, edgeitems=2)
        return (
            f"HessianModes(converged={self.converged}, is_minimum={self.is_minimum}, "
            f"simulations={self.simulations}, values={values})"
        )


def hessian_modes(
    fun: Simulator,
    x: Any,
    *,
    prior: Any = None,
    bounds: Bounds | None = None,
    constraints: Any = None,
    max_simulations: int = 100,
    hessian: Callable[[Any, Any], Any] | None = None,
    inner_product: InnerProduct | None = None,
    scale: Any = None,
    tolerance: float = 0.01,
    step: float = 1e-3,
    seed: int = 0,
) -> HessianModes:
    """The leading modes of the Hessian H at a minimiser, relative to the prior covariance B.

    f must be minus the logarithm of the posterior density, as in ½ Σ (misfit / its error)², with
    the prior's term. Each mode costs one simulation and one product with B.

    Parameters
    ----------
    fun, x
        The simulator and its minimiser, as a solver takes and returns them.
    prior : callable, matrix or LinearOperator, optional
        B, as `OperatorPreconditioner` takes it. By default, diagonal: the squares of `scale`, or 1.
    bounds : optional
        The solver's. No simulation leaves them. The variables that g presses against them are
        held, and have no variance. With a `prior`, each of those costs a product and a vector.
    constraints : optional
        The solver's. Its equations, and the rows that g presses against a limit, are held too.
    max_simulations : int
        The limit, with the one at x. Each holds two vectors in memory.
    hessian : callable, optional
        Maps x and v to the change in g along v. By default, a difference of two gradients.
    inner_product, scale : optional
        The solver's. Under MPI the first is ``Distributed``, and every rank makes this call.
    tolerance : float
        Modes with |λ − 1| below this do not matter.
    step : float
        That of the differences, in prior standard deviations. A noisy g needs a longer one.
    seed : int
        Chooses the starting vectors.

    Examples
    --------
    >>> def fun(x):  # a prior variance of 4, and a measurement of x[0] with a variance of 1
    ...     return x @ x / 8 + x[0] ** 2 / 2, x / 4 + [x[0], 0, 0]
    >>> modes = mo.hessian_modes(fun, np.zeros(3), prior=lambda v: 4 * v)
    >>> modes.converged, modes.variances(4).round(6)
    (True, array([0.8, 4. , 4. ]))
    """
    metric = Euclidean() if inner_product is None else inner_product
    if not isinstance(metric, InnerProduct):
        raise TypeError(f"inner_product must be a modulopt.InnerProduct, not {metric!r:.60}")
    with (comm := metric.local_part()[1]).together():
        _check_settings(max_simulations, hessian, tolerance=tolerance, step=step)
        space, origin = make_space(x, "x", partial(Space, metric, team=comm), scale)
        shared = max_simulations, tolerance, step, hessian is None, list(space.layout.spans)
        require_same(comm, {"(max_simulations, tolerance, step, differences, fields)": str(shared)})
        if prior is not None:
            require_order(axes_of(prior), space.layout.axes, "prior")
            require_fit(prior := checked_operator(prior, "prior"), space, "prior")
        box = Box.checked(bounds, space)
        if (index := first_index(box.project(origin.copy()) != origin)) is not None:
            raise ValueError(f"x is outside the bounds at {space.layout.locate(index)}")
        if any(map(is_nonlinear, listed(constraints))):
            raise ValueError(_CURVED)
        linear = read_rows(constraints, space)
        products = Products(fun, hessian, space, origin, box, step, max_simulations)
        times_prior: Callable[[Vector], Vector] = partial(_prior_times, prior, space)
        face = active_face(space, box, linear, origin, products.derivative)
        held = None
        if space.any(not face.free.all() or bool(face.held.any())):
            held = HeldPrior(space, times_prior, face, is_diagonal=prior is None)
            times_prior = held.times
        lanczos = Lanczos(space, times_prior, max_simulations - 1, tolerance, seed)
        while (v := lanczos.direction()) is not None and (hv := products.times(v)) is not None:
            lanczos.take(hv if held is None else face.derivative(hv))
        values, errors, rows, noise = lanczos.modes()
        flaw = _flaw(values, rows, products.derivative, times_prior, space, lanczos.converged)
    doubt = _doubt(lanczos.converged, products.obstacle, noise)
    rows.flags.writeable = False
    return HessianModes(
        values=snapshot(values),
        errors=snapshot(errors),
        converged=not doubt,
        is_minimum=not flaw,
        message=" ".join(filter(None, [flaw, doubt])) or "All the modes that matter are found.",
        simulations=products.simulations,
        rows=rows,
        space=space,
        prior=prior,
        held=held,
    )


def _check_settings(max_simulations: object, hessian: object, **positive: float) -> None:
    if not isinstance(max_simulations, numbers.Integral) or int(max_simulations) < 2:
        raise ValueError(f"max_simulations must be a whole number from 2, not {max_simulations!r}")
    if hessian is not None and not callable(hessian):
        raise TypeError(f"hessian must be a function of x and v, not {type(hessian).__name__}")
    for name, value in positive.items():
        if not 0 < real_scalar(value, name) < math.inf:
            raise ValueError(f"{name} must be positive, but is {value}")


def _doubt(complete: bool, obstacle: str, noise: float) -> str:
    """Why the modes cannot be trusted, if they cannot."""
    if noise > _NOISY:
        return (
            f"The products are not those of a symmetric matrix, by {noise:.0%}. If g is noisy, "
            "raise step; if f is far from quadratic, lower it; and try modulopt.check_gradient."
        )
    if not complete:
        return f"Modes are still missing, so the variances are probably too large. {obstacle}"
    return ""


def _flaw(
    values: Vector,
    rows: Matrix,
    derivative: Vector,
    times_prior: Callable[[Vector], Vector],
    space: Space,
    complete: bool,
) -> str:
    """Why x is no minimum, if it is none. Newton's step is √(g·H⁻¹g) standard deviations long."""
    along = space.comm.allreduce(rows @ derivative)
    (whole,) = space.allreduce(float(derivative @ times_prior(derivative)))
    if values.min(initial=1) <= 0:
        return f"x is no minimum: the Hessian has the eigenvalue {values.min():.3g} there."
    # Outside the modes λ is 1 if they are complete, and else might be as large as any.
    rest = max(whole - along @ along, 0) / (1 if complete else values.max(initial=1))
    if (distance := math.sqrt(along @ (along / values) + rest)) > 1:
        return f"x is no minimum: by g, that is {distance:.3g} standard deviations away or more."
    return ""
