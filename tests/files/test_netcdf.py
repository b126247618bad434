"""NetCDF runs, with a model that uses the library directly."""

from pathlib import Path

import numpy as np
import pytest

from tests.cli.driving import CONVERGED, ERROR, GO_ON, STOPPED, contents, modulopt
from tests.files.netcdf_model import INIT, LAND, TRUTH, Dataset, finish, simulate, write_x0

pytestmark = pytest.mark.usefixtures("in_scratch")


@pytest.mark.parametrize(
    ("form", "salt", "drag", "solver"),
    [
        ("NETCDF3_CLASSIC", "f8", "f8", "m1qn3"),
        ("NETCDF3_64BIT_OFFSET", "i2", "f4", "m1qn3"),
        ("NETCDF4_CLASSIC", "f4", "f4", "m1qn3"),
        ("NETCDF4", "i2", "f8", "va35"),
        ("NETCDF4", "f4", "f8", "m1qn3"),
        ("NETCDF4", "f8", "f8", "n1cv2 --tolerance 1e-5"),
    ],
)
def test_a_run(form, salt, drag, solver, capsys):
    write_x0(form, salt, drag)
    assert modulopt(f"{INIT} --lower drag=1e-5 --solver {solver}") == 0
    assert "on 12 unknowns, in salt, drag" in capsys.readouterr().out
    # In float32, a salinity of 35 has too few digits for the default tolerance.
    code, status = (STOPPED, "ROUNDING_FLOOR") if salt == "f4" else (CONVERGED, "CONVERGED")
    assert finish() == code
    assert status in capsys.readouterr().out
    assert modulopt("result run --g g.nc") == code
    with Dataset("run/result.nc") as x, Dataset("g.nc") as g:
        assert (x.data_model, x.title, x["salt"].units) == (form, "a basin", "g/kg")
        assert x.dimensions["time"].isunlimited()
        assert x["salt"].dtype == salt.replace("i2", "f8")
        assert (x["salt"][:].mask == LAND).all()
        assert (g["salt"][:].mask == LAND).all()
        assert (x["land"][:] == LAND[0]).all()
        assert (x["y_bnds"][:] == 7).all()
        assert form != "NETCDF4" or x["notes/version"][...] == 3
        assert abs(x["salt"][:] - TRUTH["salt"]).max() < 1e-3
        np.testing.assert_allclose(x["drag"][:], [1e-5, 2e-4, 3e-4], atol=1e-6)
        assert float(x["drag"][0]) >= 1e-5
        assert g["drag"][0] == pytest.approx(np.sinh(1.1) / 1e-4, rel=1e-4)


def test_named_variables_and_files_of_bounds_and_weights():
    write_x0()
    with Dataset("x0.nc", "r+") as file:
        file["drag"][:] = 5
    options = "--variables salt --upper x0.nc --scale 0.1 --weights x0.nc --partial-derivatives"
    assert modulopt(f"init run x0.nc {options}") == 0
    assert finish(names=["salt"]) == CONVERGED
    modulopt("result run")
    with Dataset("run/result.nc") as x:
        assert abs(x["salt"][:] - np.minimum(TRUTH["salt"], 35)).max() < 1e-5
        assert (x["drag"][:] == 5).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--variables slat", "no variable 'slat' to optimise; it has salt, drag"),
        ("--scale slat=1", "the fields are salt, drag"),
        ("--scale drag=0", "scale must be positive"),
        ("--lower salt=36 --upper salt=34", "crossed at index [0, 0, 1] of 'salt'"),
        ("--size 5", "has 12 unknowns"),
    ],
)
def test_a_wrong_init_leaves_nothing(options, words, capsys):
    write_x0()
    assert modulopt(f"init run x0.nc {options}") == ERROR
    assert words in capsys.readouterr().err
    assert not Path("run").exists()


def test_a_bad_answer_is_refused_and_changes_nothing(capsys):
    write_x0()
    modulopt(INIT)
    simulate()
    whole = Path("run/g.nc").read_bytes()
    simulate(["salt"])
    answers = [(Path("run/g.nc").read_bytes(), "no field 'drag'"), (b"1 2 3", "not a NetCDF file")]
    answers += [(whole[:length], "cannot read") for length in range(4, len(whole), 9)]
    for data, words in answers:
        Path("run/g.nc").write_bytes(data)
        before = contents()
        assert modulopt("tell run 1") == ERROR
        assert words in (error := capsys.readouterr().err) or "no field" in error
        assert contents() == before


def test_a_file_of_one_number():
    with Dataset("x0.nc", "w", format="NETCDF3_CLASSIC") as file:
        file.title = "x" * 50
        file.createVariable("a", "f8")[...] = 2.5
    assert modulopt("init run x0.nc") == 0
    with Dataset("run/x.nc") as x:
        assert x["a"][...] == 2.5


def test_a_scale_for_a_plain_vector():
    np.savetxt("x0.txt", [0, 0])
    np.savetxt("scale.txt", [1, 1e-6])
    assert modulopt("init run x0.txt --scale scale.txt") == 0
    np.savetxt("run/g.txt", [1, 1e6])
    assert modulopt("tell run 1 --f 5") == GO_ON
    first, second = np.loadtxt("run/x.txt")
    assert second == pytest.approx(1e-6 * first)
