"""What a text names is matched with x0 by its names, or refused."""

from pathlib import Path

import numpy as np
import pytest

from tests.cli.driving import ERROR, GO_ON, modulopt

pytestmark = pytest.mark.usefixtures("in_scratch")

STARTS = [
    "drag 5.0 | visc 5.0",
    "&p | drag = 5.0 | visc = 5.0 | /",
    "drag,visc | 5.0,5.0",
    ",drag,visc | 0,5.0,5.0",
    "# drag visc | 5.0 5.0",
]


def write(name, content):
    Path(name).write_text(content.replace(" | ", "\n") + "\n")


def init(x0, lower):
    write("x0.txt", x0)
    write("lower.txt", lower)
    return modulopt("init run x0.txt --lower lower.txt")


@pytest.mark.parametrize("x0", STARTS)
@pytest.mark.parametrize(
    "lower",
    [
        "visc 7.0 | drag 6.0",
        "VISC = 7 | Drag = 6",
        "&low visc = 7, drag = 6 /",
        "&low note = 3.5, visc = 7, drag = 6 /",
        "visc;drag | 7,0;6,0",
        "visc drag | 7.0 6.0",
        "side,visc,drag | lower,7.0,6.0",
        "# visc drag | 7.0 6.0",
        "min_visc 7.0 | min_drag 6.0",
        "6.0 | 7.0",
        "lower = 6.0 7.0",
        "the bounds | 6.0 7.0",
    ],
)
def test_bounds_go_by_name(x0, lower):
    assert init(x0, lower) == 0
    assert np.loadtxt("run/x.txt").tolist() == [6, 7]


@pytest.mark.parametrize(
    ("x0", "lower", "expected"),
    [
        ("&p u = 2*0, v = 0 /", "v 3.0 | u(2) 2.0 | u(1) 1.0", [1, 2, 3]),
        ("u,v | 0.0,0.0 | 0.0,0.0", "v,u | 2.0,1.0 | 4.0,3.0", [1, 2, 3, 4]),
        ("u,v | 0.0,0.0 | 0.0,0.0", "&p u = 1, 3, v = 2, 4 /", [1, 2, 3, 4]),
        ("x1 0.0 | x2 0.0", "g2 2.0 | g1 1.0", [1, 2]),
        ("K 0.0 | k 0.0", "k 2.0 | K 1.0", [1, 2]),
        (
            "a(1,1) 0. | a(1,2) 0. | a(2,1) 0. | a(2,2) 0.",
            "&p b(1:2,1:2) = 1, 3, 2, 4 /",
            [1, 2, 3, 4],
        ),
    ],
)
def test_arrays_go_by_name_and_by_subscript(x0, lower, expected):
    assert init(x0, lower) == 0
    assert np.loadtxt("run/x.txt").tolist() == expected


@pytest.mark.parametrize(
    "lower", ["diff 7.0 | drag 6.0", "a,b | 7.0,6.0", "&p visc = 6, 7 /", "visc diff | 7.0 6.0"]
)
def test_other_names_are_refused(lower, capsys):
    assert init(STARTS[0], lower) == ERROR
    assert "but x0 has drag, visc" in capsys.readouterr().err


def test_a_gradient_goes_by_name():
    write("x0.txt", STARTS[0])
    modulopt("init run x0.txt")
    write("run/g.txt", "visc 0.0 | drag 2.0")
    assert modulopt("tell run 1 --f 1") == GO_ON
    drag, visc = np.loadtxt("run/x.txt")
    assert (drag < 5, visc) == (True, 5)
