import os
import re
import shutil
import sys
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

import modulopt as mo
from examples import (
    basin_inversion,
    bridge_design,
    conductivity_inversion,
    digits_classifier,
    held_karp,
    lorenz96_4dvar,
    pendulum_swing_up,
    pictures,
    unit_commitment,
)
from tests.native.programs import mpi_program
from tests.processes import MPI_VARIABLES, run_script


def assert_derivative(fun, x):
    h = 1e-6 * np.random.default_rng(0).standard_normal(x.shape)
    assert (fun(x + h)[0] - fun(x - h)[0]) / 2 == pytest.approx(fun(x)[1] @ h, rel=1e-6)


def test_4dvar(capsys):
    experiment = lorenz96_4dvar.TwinExperiment(20)
    assert_derivative(experiment.cost, experiment.background)
    result = lorenz96_4dvar.main(20)
    assert result.success
    assert experiment.error(result.x) < experiment.error(experiment.background) / 2
    printed = capsys.readouterr().out
    assert printed.split()[:2] == ["iter", "simul"]
    assert f"analysis:   {experiment.error(result.x):.3f}" in printed


def test_the_inversion_is_level_in_h1_and_grows_in_the_euclidean_metric():
    problem = conductivity_inversion.Inversion(6)
    assert_derivative(problem.cost, problem.truth / 2)
    h1, euclidean = zip(*conductivity_inversion.main([12, 24, 48]), strict=True)
    assert all(result.success for result in h1 + euclidean)
    assert [r.f for r in h1] == pytest.approx([r.f for r in euclidean], rel=1e-4)
    assert max(r.iterations for r in h1) <= 1.25 * min(r.iterations for r in h1)
    assert euclidean[2].iterations > 1.4 * euclidean[1].iterations > 2 * euclidean[0].iterations


def test_the_classifier_reaches_the_optimum_of_scikit_learn():
    result, weights, loss = digits_classifier.main(300)
    assert result.success
    assert result.f == pytest.approx(loss, rel=1e-9)
    np.testing.assert_allclose(result.x[:-1], weights[:-1], atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_held_karp_bound_and_tour_solve_the_subtour_lp(seed):
    n = 10
    result, tour = held_karp.main(n, seed)
    edges = np.array(list(combinations(range(n), 2)))
    costs, x = held_karp.distances(n, seed)[*edges.T], tour[*edges.T]
    sets = [s for size in range(1, n // 2 + 1) for s in combinations(range(n), size)]
    crossing = np.array([np.isin(edges, s).sum(axis=1) == 1 for s in sets], float)
    lp = linprog(costs, -crossing, np.full(len(sets), -2), crossing[:n], np.full(n, 2), (0, 1))
    assert result.success
    assert -result.f == pytest.approx(lp.fun, abs=1e-5)
    assert costs @ x == pytest.approx(lp.fun, abs=1e-4)
    np.testing.assert_allclose(crossing[:n] @ x, 2, atol=1e-5)
    assert (crossing @ x > 2 - 1e-5).all()


def test_pictures(tmp_path):
    figure = pictures.main(tmp_path / "run.png")
    assert [line.get_label() for line in figure.axes[2].lines] == ["correct", "derivative"]
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


def test_the_basin_has_error_bars_that_cover_the_truth(tmp_path, capsys):
    basin, result, deviation = basin_inversion.main(tmp_path, 20)
    assert "salt=CORRECT, drag=CORRECT" in capsys.readouterr().out
    assert result.success
    assert result.x.drag.min() >= basin_inversion.BOUNDS["drag"][0] > 0
    for name, spread in basin_inversion.SPREAD.items():
        scores = ((result.x - basin.truth) / deviation)[name]
        assert (scores.notnull().values == basin.sea).all()
        assert 0.5 < np.sqrt((scores**2).mean()) < 1.5
        assert deviation[name].min() < spread / 3 < deviation[name].max() <= spread
    assert (tmp_path / "basin.png").read_bytes().startswith(b"\x89PNG")


def test_the_schedule_meets_the_demand_at_a_cost_near_the_bound(tmp_path):
    fleet, result, mean, schedule = unit_commitment.main(tmp_path / "units.png", 20, 24)
    assert result.success
    for output in mean, schedule:
        np.testing.assert_allclose(output.sum(axis=0), fleet.demand, rtol=1e-5)
    assert ((schedule == 0) | ((fleet.floor <= schedule) & (schedule <= fleet.top + 1e-9))).all()
    assert -result.f <= fleet.cost(schedule) < -1.02 * result.f


def test_the_bridge_uses_all_its_material_and_is_black_and_white(tmp_path):
    bridge = bridge_design.Bridge(45, 15)
    grey = np.full(bridge.shape, 0.3)
    assert_derivative(
        lambda x: (bridge.compliance(x.reshape(grey.shape))[0], bridge.compliance(grey)[1].ravel()),
        grey.ravel(),
    )
    result = bridge_design.main(tmp_path / "bridge.png", *bridge.shape)
    assert bridge.density(result.x).mean() == pytest.approx(0.3)
    assert result.f < bridge.compliance(grey)[0] / 4
    assert np.isin(result.x, [0, 1]).mean() > 0.8


def test_the_pendulum_ends_upright_after_swinging_back():
    def last_speed(torques):
        values, jacobian = pendulum_swing_up.end_state(torques)
        return values[1], jacobian[1]

    assert_derivative(last_speed, np.full(100, 0.3))
    result = pendulum_swing_up.main(100)
    assert result.success
    assert pendulum_swing_up.end_state(result.x)[0] == pytest.approx([np.pi, 0], abs=1e-6)
    assert result.x.min() < 0 < result.x.max()


def by_printed_command(example, compiler, **variables):
    if not shutil.which(compiler):
        pytest.skip(f"{compiler} is not installed")
    source = Path(pictures.__file__).with_name(f"{example}.f90")
    Path("examples").symlink_to(source.parent)
    Path("build.sh").write_text(re.search(rf"{compiler} .*", source.read_text())[0])
    return run_script("build.sh", MODULOPT_PYTHON=sys.executable, **variables)


def test_the_fortran_example_builds_by_its_printed_command(in_scratch):
    output = by_printed_command("pollution_source", "gfortran")
    peak, zeros, total, truth = map(float, re.findall(r"(?:cell|in|is) +([\d.]+\d)", output)[-4:])
    assert (abs(peak - 22) <= 3, zeros > 20, total) == (True, True, pytest.approx(truth, rel=0.05))


def test_the_mpi_example_builds_by_its_printed_command(in_scratch):
    path = f"{mpi_program('mpif90').parent}:{os.environ['PATH']}"
    output = by_printed_command("plume_inversion", "mpif90", PATH=path, **MPI_VARIABLES)
    figures = re.findall(r"(?:took|and|is) (\d[\d.]*\d)", output)[-4:]
    simulations, zeros, mean, truth = map(float, figures)
    assert (simulations < 60, zeros > 80, mean) == (True, True, pytest.approx(truth, rel=0.05))


def test_a_process_for_each_simulation_ends_at_the_x_of_one_run(in_scratch):
    output = by_printed_command("offline_driver", "gfortran")
    weights = np.arange(1, 4)
    result = mo.M1QN3(tolerance=1e-3, stopping=mo.GradientReduction()).minimize(
        lambda x: (sum(weights * (x - 1) ** 2), 2 * weights * (x - 1)), np.zeros(3)
    )
    assert list(map(float, output.rpartition("=")[2].split())) == result.x.tolist()
