"""What each rank of a test job runs. Every scenario compares itself with the serial run."""

import io
import os
import signal
import sys
from itertools import pairwise, product
from pathlib import Path

import attrs
import numpy as np
import pytest
from mpi4py import MPI
from scipy.optimize import minimize, rosen, rosen_der

import modulopt as mo
from benchmarks.nonsmooth_problems import chained_cb3_2
from tests.problems import Recorded, spread_quadratic, trial_points
from tests.runs import resumed_at_every_simulation
from tests.saving.samples import Samples

COMM = MPI.COMM_WORLD
RANK, LAST, N = COMM.rank, COMM.size - 1, 23
EDGES = {1: [0, N], 2: [0, 5, N], 3: [0, 0, 16, N]}[COMM.size]  # uneven, and rank 0 of 3 is empty
OWN = slice(EDGES[RANK], EDGES[RANK + 1])
WEIGHTS = np.linspace(1, 3, N)
SMOOTH, X0 = spread_quadratic(N)


def sliced(fun):
    def simulator(x):
        f, g = fun(np.concatenate(COMM.allgather(x)))
        return f * (1 + 1e-15 * RANK), g[OWN]  # ranks need not agree to the last bit

    return simulator


def spread(solver, comm=COMM):
    return attrs.evolve(solver, inner_product=mo.Distributed(mo.DiagonalMetric(WEIGHTS[OWN]), comm))


def cases():
    metric = mo.DiagonalMetric(WEIGHTS)
    common = {"inner_product": metric, "max_simulations": 18}
    smooth = mo.with_gradient(SMOOTH, metric)
    # M1QN3 is plain with a scalar: corrected pairs then amplify rounding on this spectrum, as
    # conjugate gradients do.
    for solver, search in (mo.M1QN3, mo.Mlis3()), (mo.VA35, mo.MoreThuente()):
        scalar, diagonal = mo.ScalarPreconditioner(), mo.DiagonalPreconditioner()
        yield solver(preconditioner=scalar, line_search=search, norm="two", **common), smooth
        yield solver(preconditioner=diagonal, norm="two", **common), smooth
        yield solver(memory=mo.DiskMemory(3), norm="sup", x_resolution=1e-12, **common), smooth
    yield mo.VA35(preconditioner=mo.UserDiagonal(lambda x: 1e-3 / (1 + x * x)), **common), smooth
    yield (
        mo.N1CV2(bundle_size=4, x_resolution=1e-12, **common),
        mo.with_gradient(chained_cb3_2, metric),
    )


def bounds_with_a_prior():
    block = np.searchsorted(EDGES, np.arange(N), "right")
    prior = np.exp(-abs(np.arange(N) - np.arange(N)[:, None]) / 5)
    matrix = np.linalg.inv(prior) * (block == block[:, None]) + np.eye(N)
    box = (-np.inf, np.linspace(0.5, 1.5, N))
    best, own = mo.M1QN3().minimize(SMOOTH, X0, bounds=box), (None, box[1][OWN])

    def applying(operator):
        return lambda v: (operator @ np.concatenate(COMM.allgather(v)))[OWN]

    class Local(mo.InnerProduct):
        def prosca(self, u, v):
            return u @ self.derivative(v)

        def derivative(self, gradient):
            return matrix[OWN, OWN] @ gradient

    whole, inverse = applying(prior), applying(np.linalg.inv(prior))
    for metric, part in (
        (mo.Euclidean(), {"preconditioner": mo.OperatorPreconditioner(whole)}),
        (mo.Euclidean(), {"preconditioner": mo.OperatorPreconditioner(whole, inverse=inverse)}),
        (Local(), {}),
    ):
        solver = mo.M1QN3(inner_product=mo.Distributed(metric, COMM), **part)
        run, fun = solver.start(X0[OWN], bounds=own), mo.with_gradient(sliced(SMOOTH), metric)
        for _ in range(5):
            run.tell(*fun(run.ask()))
        run.save("prior")
        result = solver.resume("prior").minimize(fun)
        assert result.success
        assert result.f == run.minimize(fun).f == pytest.approx(best.f)


def linear_constraints():
    rows = np.array([np.ones(N), np.cos(np.arange(N))])
    prior = np.exp(-abs(np.arange(N) - np.arange(N)[:, None]) / 5)
    limits = [9, None], [9, -1]
    whole = {"bounds": (0, None), "constraints": mo.LinearConstraint(rows, *limits)}
    own = {"bounds": (0, None), "constraints": mo.LinearConstraint(rows[:, OWN], *limits)}
    best = mo.M1QN3().minimize(SMOOTH, X0, **whole)
    metric = mo.Distributed(mo.Euclidean(), COMM)
    by_prior = mo.OperatorPreconditioner(lambda v: (prior @ np.concatenate(COMM.allgather(v)))[OWN])
    for kind, parts in (mo.M1QN3, {}), (mo.VA35, {"preconditioner": by_prior}), (mo.N1CV2, {}):
        solver = kind(inner_product=metric, **parts)
        run = solver.start(X0[OWN], **own)
        for _ in range(3):
            run.tell(*sliced(SMOOTH)(run.ask()))
        run.save("rows")
        result = solver.resume("rows").minimize(sliced(SMOOTH))
        assert (result.success, result.f) == (True, pytest.approx(best.f))
        np.testing.assert_allclose(result.multipliers, best.multipliers, rtol=1e-2, atol=1e-2)

    def walled(x):
        if COMM.allreduce(x.sum()) > 9 + 1e-9:
            raise mo.SimulationFailed(cut=(np.ones(x.size), 9))
        return sliced(SMOOTH)(x)

    least = mo.M1QN3().minimize(SMOOTH, X0, constraints=mo.LinearConstraint(rows[0], upper=9)).f
    assert mo.N1CV2(inner_product=metric).minimize(walled, X0[OWN] + 1).f == pytest.approx(least)
    empty = mo.M1QN3(inner_product=metric).start(X0[OWN], **own | {"bounds": (1, None)})
    assert empty.result.status is mo.Status.INFEASIBLE


def nonlinear_constraints():
    """The first row is far out of reach of its linearisation at x0, so the rows turn elastic."""

    def c(x):
        return [x @ x, np.cos(x).sum()], np.array([2 * x, -np.sin(x)])

    def own_c(x):
        values, jacobian = c(np.concatenate(COMM.allgather(x)))
        return values, jacobian[:, OWN]

    x0 = np.full(N, 1e-3)
    limits = [N / 4, None], [N / 4, N]
    best = mo.M1QN3().minimize(SMOOTH, x0, constraints=mo.NonlinearConstraint(c, *limits))
    own = mo.NonlinearConstraint(own_c, *limits)
    solver = mo.M1QN3(inner_product=mo.Distributed(mo.Euclidean(), COMM))
    run = solver.start(x0[OWN], constraints=own)
    for _ in range(3):
        run.tell(*sliced(SMOOTH)(run.ask()))
    run.save("curves")
    result = solver.resume("curves", constraints=own).minimize(sliced(SMOOTH))
    assert (best.success, result.success, result.f) == (True, True, pytest.approx(best.f))
    np.testing.assert_allclose(result.multipliers, best.multipliers, rtol=1e-3)
    assert mo.check_gradient(sliced(SMOOTH), X0[OWN], solver.inner_product, constraints=own)


def a_shared_limit_on_memory():
    files = {"/proc/meminfo": "MemAvailable: 400000 kB\nSwapFree: 0 kB"}
    metric = mo.Distributed(mo.Euclidean(), COMM)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "read_text", lambda path: files.get(str(path), "max"))
        mo.M1QN3(inner_product=metric, memory=mo.CoreMemory(3)).start(np.ones(10**6))
        with pytest.raises(MemoryError, match="ranks that share it"):
            mo.M1QN3(inner_product=metric, memory=mo.CoreMemory(10)).start(np.ones(10**6))


def serial_iterates():
    for solver, fun in cases():
        points = trial_points(spread(solver), sliced(fun), X0[OWN])
        np.testing.assert_allclose(points, trial_points(solver, fun, X0)[:, OWN], atol=1e-8)
        result = spread(attrs.evolve(solver, max_simulations=2000)).minimize(sliced(fun), X0[OWN])
        assert len(set(COMM.allgather((result.status, result.f, result.simulations)))) == 1
        assert result.f < fun(X0)[0] / 2


def save_and_resume():
    for solver, fun in cases():
        points, result = resumed_at_every_simulation(spread(solver), sliced(fun), X0[OWN])
        np.testing.assert_array_equal(points, trial_points(spread(solver), sliced(fun), X0[OWN]))
        if (matrix := result.inverse_hessian) is not None:
            matrix.save("warm")
            loaded = spread(solver).load_inverse_hessian("warm")
            np.testing.assert_array_equal(loaded @ X0[OWN], matrix @ X0[OWN])
    COMM.barrier()
    assert len(list(Path("run.parts").glob("*"))) == (COMM.size if LAST else 0)
    if LAST:
        with pytest.raises(ValueError, match=f"number of MPI ranks is {COMM.size}"):
            solver.resume("run")


def bounds():
    lower = np.where(np.arange(N) < 5, -np.inf, -0.5)  # of two ranks, the first has no bound
    upper = np.where(np.arange(N) % 3 == 2, 0.6, np.inf)
    upper[:5] = np.inf
    own = {"bounds": (lower[OWN], upper[OWN])}
    for solver, fun in cases():
        points = trial_points(spread(solver), sliced(fun), X0[OWN], **own)
        serial = trial_points(solver, fun, X0, bounds=(lower, upper))
        assert (serial == upper).any()
        np.testing.assert_allclose(points, serial[:, OWN], atol=1e-8)
        resumed, _ = resumed_at_every_simulation(spread(solver), sliced(fun), X0[OWN], **own)
        np.testing.assert_array_equal(resumed, points)
    with pytest.raises(ValueError if RANK == LAST else RuntimeError):
        spread(mo.M1QN3()).start(X0[OWN], bounds=(0, -1 if RANK == LAST else 1))


def mixed_units():
    """N1CV2 learns its metric and shuts a bound; M1QN3 is far from 0, and short of time."""
    units, metric = np.logspace(-3, 3, N), mo.Distributed(mo.Euclidean(), COMM)

    def kinked(x):
        z = units * x
        return 1 + abs(z - WEIGHTS).sum() if z[-1] > 0 else np.nan, units * np.sign(z - WEIGHTS)

    start, box = 9 / units, {"bounds": (0, None)}
    result = mo.N1CV2(inner_product=metric).minimize(sliced(kinked), start[OWN], **box)
    assert (result.success, result.f) == (True, pytest.approx(1))
    assert result.simulations <= 1.3 * mo.N1CV2().minimize(kinked, start, **box).simulations

    class Keeper(mo.StoppingTest):
        def met(self, iterate):
            self.kept = iterate if RANK == LAST else None
            return False

    far, test = sliced(lambda x: SMOOTH(x - 1e7)), mo.M1QN3().stopping | Keeper()
    assert mo.M1QN3(inner_product=metric, stopping=test).minimize(far, X0[OWN] + 1e7).f < 1e-6
    hurried = mo.M1QN3(inner_product=metric, max_seconds=1e-9).minimize(far, X0[OWN])
    assert (hurried.status, hurried.simulations) == (mo.Status.MAX_SECONDS, 1)


def checks():
    metric = spread(mo.M1QN3()).inner_product
    right = sliced(mo.with_gradient(SMOOTH, mo.DiagonalMetric(WEIGHTS)))
    assert mo.check_gradient(right, X0[OWN], metric)
    verdict = mo.check_gradient(sliced(SMOOTH), X0[OWN], metric).verdict
    assert verdict is mo.GradientVerdict.DERIVATIVE


def troubled(fun, trouble, here):
    """A simulator whose third answer is spoilt, where `here` is true."""
    calls = []

    def simulator(x):
        f, g = fun(x)
        calls.append(x)
        if here and len(calls) == 3:
            if isinstance(trouble, type):
                raise trouble
            return trouble(f, g)
        return f, g

    return simulator


def trouble_on_one_rank():
    troubles = (
        mo.SimulationFailed,
        mo.StopOptimization,
        lambda f, g: (np.inf, g),
        lambda f, g: (f, g * np.nan),
    )
    for solver, fun in cases():
        for trouble in troubles:
            ours, theirs = (
                Recorded(troubled(sliced(fun), trouble, RANK == LAST)),
                Recorded(troubled(fun, trouble, True)),
            )
            assert (
                spread(solver).minimize(ours, X0[OWN]).status is solver.minimize(theirs, X0).status
            )
            np.testing.assert_allclose(ours.points, np.array(theirs.points)[:, OWN], atol=1e-8)

        for trouble, error in (KeyError, KeyError), (lambda f, g: (f, np.ones(99)), ValueError):
            run = spread(solver).start(X0[OWN])
            with pytest.raises(error if RANK == LAST else RuntimeError):
                run.minimize(troubled(sliced(fun), trouble, RANK == LAST))
            assert run.minimize(sliced(fun)).f == pytest.approx(solver.minimize(fun, X0).f)

        def halt(event):
            if event.iteration == 4:
                raise mo.StopOptimization

        halting = attrs.evolve(solver, listeners=[halt] if RANK == LAST else [])
        result = spread(halting).minimize(sliced(fun), X0[OWN])
        assert (result.status, result.iterations) == (mo.Status.STOPPED, 4)

    with pytest.raises(ValueError if RANK == LAST else RuntimeError):
        spread(mo.M1QN3()).start(X0[OWN] * (np.nan if RANK == LAST else 1))
    if LAST:
        with pytest.raises(ValueError, match="whole f on every rank"):
            spread(mo.M1QN3()).minimize(lambda x: (x @ x, 2 * x), X0[OWN])


def bowl(x):
    return COMM.allreduce(np.cosh(x - 1).sum()), np.sinh(x - 1)


def raising(base, name, error, call):
    """A subclass of a part whose method raises at that call, on the last rank."""
    calls = iter(range(10**6))

    def method(self, *arguments):
        if next(calls) == call and RANK == LAST:
            raise error
        return getattr(base, name)(self, *arguments)

    return type(base.__name__, (base,), {name: method})


def any_error_anywhere():
    def settings(error, call):
        metric = raising(mo.Euclidean, "prosca", error, 3 * call)
        yield {"inner_product": mo.Distributed(metric(), COMM), "basis": mo.Euclidean().basis()}
        for name in "start", "update", "apply":
            yield {
                "preconditioner": raising(
                    mo.DiagonalPreconditioner, name, error, call * (name != "start")
                )()
            }
        for name in "store", "blocks":
            yield {"memory": raising(mo.DiskMemory, name, error, call)(5)}
        yield {"line_search": raising(mo.Mlis3, "judge", error, call)()}
        yield {"stopping": raising(mo.GradientReduction, "met", error, call)()}
        yield {"listeners": [raising(mo.History, "__call__", error, call)(), mo.Checkpoint("run")]}
        yield {"listeners": [raising(mo.Checkpoint, "__call__", error, call)("run"), id]}

    common = {"inner_product": mo.Distributed(mo.Euclidean(), COMM)}
    for error, call in product((OSError, SystemExit, KeyboardInterrupt), (0, 3)):
        expected = error if RANK == LAST else RuntimeError
        for own in settings(error, call):
            with pytest.raises(expected):
                mo.M1QN3(**common | own).minimize(bowl, X0[OWN])
        for solver in mo.M1QN3, mo.N1CV2:
            with pytest.raises(expected):
                solver(**common).minimize(troubled(bowl, error, RANK == LAST), X0[OWN])
        search = raising(mo.CurveSearch, "judge", error, call)()
        with pytest.raises(expected):
            mo.N1CV2(**common, line_search=search).minimize(bowl, X0[OWN])
    assert mo.M1QN3(**common).minimize(bowl, X0[OWN]).success


def an_error_after_frames_have_grown():
    fun = sliced(mo.with_gradient(lambda x: (rosen(x), rosen_der(x)), mo.DiagonalMetric(WEIGHTS)))
    scaling = raising(mo.ScalarPreconditioner, "update", KeyError, 40)()
    solver = spread(mo.M1QN3(memory=mo.CoreMemory(50), preconditioner=scaling, tolerance=0))
    with pytest.raises(KeyError if RANK == LAST else RuntimeError):
        solver.minimize(fun, X0[OWN])


def every_rank_names_the_cause():
    def full_disk(f, g):
        raise OSError(f"disque n° {RANK} plein" + "é" * 600)

    solver = mo.M1QN3(inner_product=mo.Distributed(mo.Euclidean(), COMM))
    for guilty in {0}, {LAST}, {0, LAST}:
        with pytest.raises(OSError if RANK in guilty else RuntimeError) as raised:
            solver.minimize(troubled(bowl, full_disk, RANK in guilty), X0[OWN])
        assert f"disque n° {RANK if RANK in guilty else max(guilty)} pleiné" in str(raised.value)


def settings_that_differ():
    differences = {
        "max_iterations": {"max_iterations": 3 + (RANK == LAST)},
        "tolerance": {"tolerance": 1e-2 if RANK == LAST else 1e-8},
        "memory": {"memory": mo.CoreMemory(3 + (RANK == LAST))},
        "line_search": {"line_search": mo.Mlis3(power_law=RANK == LAST)},
        "Checkpoint": {"listeners": [mo.Checkpoint("run")] * (RANK == 0)},
    }
    for name, own in differences.items() if LAST else ():
        with pytest.raises(ValueError, match=f"same settings: {name} is .* on rank 0"):
            spread(mo.M1QN3(**own)).minimize(bowl, X0[OWN])


def a_slice_that_does_not_move_under_scipy():
    solver = mo.M1QN3(inner_product=mo.Distributed(mo.Euclidean(), COMM))
    assert minimize(bowl, [1.0, 1] if RANK else [3.0, 4], jac=True, method=solver).success


def a_users_stopping_test():
    class Near(mo.StoppingTest):
        def met(self, iterate):
            return abs(iterate.x - 1).max(initial=0) < 1e-3

    solver = mo.M1QN3(
        inner_product=mo.Distributed(mo.Euclidean(), COMM), stopping=Near(), max_step=0.3
    )
    result = solver.minimize(bowl, X0[OWN])
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-3)


def an_error_before_the_simulators_own_collective():
    def fun(x):
        if RANK == LAST:
            raise KeyError("the cause")
        return bowl(x)

    mo.M1QN3(inner_product=mo.Distributed(mo.Euclidean(), COMM, patience=0.5)).minimize(
        fun, X0[OWN]
    )


def the_same_with_no_room_for_the_log():
    if RANK == LAST:
        sys.stderr = io.StringIO()
        sys.stderr.close()
    an_error_before_the_simulators_own_collective()


def printing():
    stream = io.StringIO()
    listeners = [
        mo.IterationTable(stream),
        mo.ProgressBar(file=stream),
        history := mo.History(),
        mo.Checkpoint("timed", seconds=1e-3),
    ]
    spread(mo.M1QN3(max_iterations=30, listeners=listeners)).minimize(sliced(SMOOTH), X0[OWN])
    assert bool(stream.getvalue()) == (RANK == 0)
    assert len(history.rows) == 31


class Counting:
    """A communicator that allows only small reductions, and counts them."""

    Get_rank, Get_size, calls = COMM.Get_rank, COMM.Get_size, 0

    def Allreduce(self, own, total, **options):
        assert own.size <= 2 * 15
        self.calls += 1
        COMM.Allreduce(own, total, **options)


def collectives():
    fun = sliced(mo.with_gradient(SMOOTH, mo.DiagonalMetric(WEIGHTS)))
    costly = {
        "norm": "sup",
        "x_resolution": 1e-14,
        "listeners": [id],
        "preconditioner": mo.DiagonalPreconditioner(),
    }
    for solver in mo.M1QN3, mo.VA35:
        for memory in mo.CoreMemory(2), mo.CoreMemory(15), mo.DiskMemory(15):
            for settings, box in product(({}, costly), (None, (-0.5, np.linspace(0.9, 9, N)[OWN]))):
                comm, marks = Counting(), []
                far_from_the_end = solver(memory=memory, max_iterations=25, tolerance=0, **settings)
                run = spread(far_from_the_end, comm).start(X0[OWN], bounds=box)
                while not run.done:
                    marks.append((run.iterations, comm.calls))
                    run.tell(*fun(run.ask()))
                counts = [b[1] - a[1] for a, b in pairwise(marks) if b[0] > a[0]]
                assert len(counts) > 20
                assert max(counts) <= 8, counts


def fields_and_modes():
    """Rank 0 of 3 has no cell, and the second field is all on the last rank."""
    sea, metric = np.arange(N) % 4 > 0, mo.Distributed(mo.Euclidean(), COMM)
    stiffness = np.where(np.arange(N) % 5, 1.0, 9.0)[OWN]

    def fun(x):
        salt, drag = x["salt"] - 1, (x["drag"] - 2e-3) / 1e-3
        f = (stiffness * salt**2).filled(0).sum() + 4 * drag @ drag
        return COMM.allreduce(f / 2), {"salt": stiffness * salt, "drag": 4e3 * drag}

    x0 = {"salt": np.ma.MaskedArray(X0, ~sea)[OWN], "drag": np.zeros(2 * (RANK == LAST))}
    options = {"scale": {"drag": 1e-3}}
    for kind in mo.N1CV2, mo.VA35, mo.M1QN3:
        run = kind(inner_product=metric).start(x0, bounds={"drag": (0, None)}, **options)
        run.tell(*fun(run.ask()))
        run.save("fields")
        result = kind(inner_product=metric).resume("fields").minimize(fun)
        assert result.success
        assert result.f < 1e-4
    assert list(mo.check_gradient(fun, x0, metric, **options).fields) == ["salt", "drag"]
    modes = mo.hessian_modes(fun, result.x, inner_product=metric, **options)
    assert modes.converged
    np.testing.assert_allclose(
        modes.variances()["salt"].compressed(), 1 / stiffness[sea[OWN]], rtol=1e-6
    )
    np.testing.assert_allclose(modes.variances()["drag"], 1e-6 / 4, rtol=1e-6)
    assert mo.M1QN3().memory.suited(mo.Space(metric, (2**18 * (RANK == LAST),))).size == 32
    with pytest.raises(ValueError, match="no Distributed"):
        mo.N1CV2(inner_product=metric, model=mo.Disaggregated())
    bundle = mo.N1CV2(inner_product=metric)
    pool = bundle.minimize(fun, x0, **options).cut_pool
    assert bundle.minimize(fun, x0, warm_start=pool, **options).f < 1e-4
    if COMM.size > 1:
        with pytest.raises(ValueError, match="the fields of x0"):
            mo.M1QN3(inner_product=metric).start({f"field {RANK}": [1.0]})


def killable():
    return spread(mo.M1QN3(memory=mo.DiskMemory(3), max_simulations=20)), sliced(SMOOTH)


def killed():
    """Die in a save, once all the other ranks have written their part of it."""
    solver, fun = killable()
    run = solver.start(X0[OWN])
    for _ in range(8):
        run.save("killed")
        run.tell(*fun(run.ask()))
    replace = os.replace

    def dying(source, target):
        if "state" in target.name:
            while len(list(target.parent.glob("rank*-state-*"))) < 2 * COMM.size - 1:
                pass
            os.kill(os.getpid(), signal.SIGKILL)
        replace(source, target)

    if RANK == LAST:
        os.replace = dying
    run.save("killed")


def after_the_kill():
    solver, fun = killable()
    run = solver.resume("killed")
    assert run.simulations == 7
    assert run.minimize(fun).f == solver.minimize(fun, X0[OWN]).f


def frozen_sample():
    solver, fun = killable()
    run = solver.resume("mpi.save")
    assert run.simulations == 7
    # The release that saved it went through these values. Its g does not suit its metric, and the
    # audit of pairs then finds a better way down.
    recorded = Recorded(fun)
    assert run.minimize(recorded).f <= Samples(1).expected("mpi")
    assert recorded.values[:3] == pytest.approx([1267.36682578, 1487.91504542, 723.54185933])


if __name__ == "__main__":
    for name in sys.argv[1:]:
        globals()[name]()
    if RANK == 0:
        print("done")
