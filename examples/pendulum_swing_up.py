"""Swing a pendulum up with the least effort, by a motor that is too weak to lift it.

The unknowns are the torques, one for each time step. That the pendulum ends upright and at rest is
a nonlinear constraint of two rows, and one backward sweep of the adjoint gives both.

Run it as ``python -m examples.pendulum_swing_up``.
"""

import numpy as np
from numpy.typing import NDArray

import modulopt as mo

Array = NDArray[np.float64]

HORIZON = 10.0
FRICTION = 0.05
MOST_TORQUE = 0.6  # gravity's is 1
UPRIGHT = np.pi, 0.0


def effort(torques: Array) -> tuple[float, Array]:
    dt = HORIZON / torques.size
    return float(dt * torques @ torques), 2 * dt * torques


def end_state(torques: Array) -> tuple[Array, Array]:
    """The last angle and speed, by the symplectic Euler method, and their derivatives."""
    dt = HORIZON / torques.size
    angles = [0.0]
    speed = 0.0
    for torque in torques:
        speed += dt * (torque - np.sin(angles[-1]) - FRICTION * speed)
        angles.append(angles[-1] + dt * speed)

    by_angle, by_speed = np.eye(2)
    jacobian = np.empty((2, torques.size))
    for k in reversed(range(torques.size)):
        by_speed += dt * by_angle
        jacobian[:, k] = dt * by_speed
        by_angle -= dt * np.cos(angles[k]) * by_speed
        by_speed *= 1 - dt * FRICTION
    return np.array([angles[-1], speed]), jacobian


def main(steps: int = 500) -> mo.Result:
    upright = mo.NonlinearConstraint(end_state, UPRIGHT, UPRIGHT)
    solver = mo.M1QN3(listeners=[mo.IterationTable(every=5)])
    bounds = -MOST_TORQUE, MOST_TORQUE
    return solver.minimize(effort, np.zeros(steps), bounds=bounds, constraints=[upright])


if __name__ == "__main__":
    main()
