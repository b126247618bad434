"""Driving the command in this process, on the run directory `run`."""

import json
from pathlib import Path

import numpy as np

from modulopt.cli.main import main
from tests.problems import rosenbrock

CONVERGED, ERROR, GO_ON, STOPPED = 0, 1, 3, 4


def modulopt(line, *words):
    return main([*line.split(), *words])


def as_json(capsys, line):
    capsys.readouterr()
    return modulopt(f"{line} --json"), json.loads(capsys.readouterr().out)


def simulate(fun=rosenbrock):
    """Do a job's work, and return its number and its x."""
    f, g = fun(x := np.loadtxt("run/x.txt"))
    np.savetxt("run/f.txt", [f])
    np.savetxt("run/g.txt", g)
    return int(Path("run/simulation").read_text()), x


def finish(fun=rosenbrock):
    points, code = [], GO_ON
    while code == GO_ON:
        number, x = simulate(fun)
        points.append(x)
        code = modulopt(f"tell run {number}")
    return code, points


def contents():
    return {path: path.read_bytes() for path in Path("run").rglob("*") if path.is_file()}
