"""A driver for line searches on scalar functions, and some that are hard for them."""

import math

import modulopt as mo


def search(part, phi, **limits):
    line = mo.Line(*phi(0.0), **limits)
    state, outcome, trials = part.start(line), part.first_step(line), []
    while not isinstance(outcome, mo.Verdict):
        assert len(trials) < 1000
        trials.append(mo.Trial(outcome, *phi(outcome)))
        outcome = part.judge(line, state, trials[-1])
    return outcome, trials


def wiggles(t, beta=0.01, waves=39):
    if abs(t - 1) >= beta:
        value, slope = abs(t - 1), math.copysign(1, t - 1)
    else:
        value, slope = (t - 1) ** 2 / (2 * beta) + beta / 2, (t - 1) / beta
    w = waves * math.pi / 2
    return value + (1 - beta) / w * math.sin(w * t), slope + (1 - beta) * math.cos(w * t)


def nearly_flat(b1, b2):
    g1, g2 = math.hypot(1, b1) - b1, math.hypot(1, b2) - b2

    def phi(t):
        r1, r2 = math.hypot(1 - t, b2), math.hypot(t, b1)
        return g1 * r1 + g2 * r2, g1 * (t - 1) / r1 + g2 * t / r2

    return phi


# All but the last are the test functions of Moré and Thuente, ACM TOMS 20 (1994).
HARD = {
    "long tail": lambda t: (-t / (t * t + 2), (t * t - 2) / (t * t + 2) ** 2),
    "flat start": lambda t: (
        (t + 0.004) ** 5 - 2 * (t + 0.004) ** 4,
        5 * (t + 0.004) ** 4 - 8 * (t + 0.004) ** 3,
    ),
    "wiggles": wiggles,
    "nearly flat": nearly_flat(0.001, 0.001),
    "flat, tilted left": nearly_flat(0.01, 0.001),
    "flat, tilted right": nearly_flat(0.001, 0.01),
    "minimiser near zero": lambda t: ((t - 1e-6) ** 2 + t**4, 2 * (t - 1e-6) + 4 * t**3),
}
