"""Inversions: the prior as H⁰, and what the default number of pairs gains and costs."""

from collections.abc import Iterator
from itertools import product

import numpy as np

import modulopt as mo
from benchmarks.counting import count, score
from benchmarks.inversion_problems import decaying, matern
from benchmarks.peers import lbfgsb, ours
from benchmarks.timing import Array, chain, gaps, seconds, table


def prior_row(n: int) -> list[object]:
    fun, x0, prior, _, least = matern(n)
    goal, values = least + 1e-8 * (fun(x0)[0] - least), list[float]()

    def watched(x: Array) -> tuple[float, Array]:
        f, g = fun(x)
        values.append(f)
        return f, g

    row: list[object] = [n]
    for settings in {"preconditioner": mo.OperatorPreconditioner(prior)}, {}:
        values.clear()
        result = mo.M1QN3(max_simulations=5000, **settings).minimize(watched, x0)  # type: ignore[arg-type]
        row.append(next((k for k, f in enumerate(values, 1) if f <= goal), "miss"))
        row.append(result.simulations if result.success else result.status.name)
    return row


def spectrum_rows() -> Iterator[list[object]]:
    methods = {"default": mo.M1QN3(tolerance=0).minimize, "10": ours(), "SciPy": lbfgsb()}
    counts = []
    for strength, power in product((1e3, 1e4, 1e5), (2, 3)):
        counts.append(count(methods, *decaying(strength, power)))
        yield [f"1 + {strength:.0e} / k^{power}", *(c or "miss" for c in counts[-1].values())]
    yield ["solved, calls over SciPy's", *(score(counts, name) for name in methods)]


def cost_row(n: int) -> list[object]:
    """With each memory full."""
    solver = mo.M1QN3(tolerance=0)
    pairs = solver.memory.suited(mo.Space(mo.Euclidean(), (n,))).size
    rounds = [
        [
            np.median(gaps(m, *chain(n), pairs + 30)[pairs + 2 :])
            for m in (solver.minimize, ours(), lbfgsb())
        ]
        for _ in range(5)
    ]
    mine, ten, theirs = np.median(rounds, axis=0)
    return [f"{n:.0e}", pairs, seconds(mine), f"{mine / ten:.1f}", f"{mine / theirs:.2f}"]


if __name__ == "__main__":
    heading = ["n", "with B, to 1e-8", "to the end", "without, to 1e-8", "to the end"]
    table("Simulations with a Matérn prior", heading, map(prior_row, (128, 1024, 4096)))
    table("Simulations at n = 4000", ["spectrum", "default", "10 pairs", "SciPy"], spectrum_rows())
    heading = ["n", "pairs", "per iteration", "over 10 pairs", "over SciPy's"]
    table("The default memory", heading, map(cost_row, (10**2, 10**3, 10**4, 10**5, 10**6)))
