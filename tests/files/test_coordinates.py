"""Coordinates, units and roles, as CF gives them: in the command, and in the library."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import modulopt as mo
from tests.cli.driving import ERROR, GO_ON, modulopt
from tests.files.test_conventions import INIT, Dataset, add, asked, create, read, write_t

pytestmark = [pytest.mark.usefixtures("in_scratch"), pytest.mark.filterwarnings("ignore")]


def write_packed(values, maker):
    """As ERA5 or NCO packs them: the extremes are next to the default fill value."""
    low, high = min(values), max(values)
    if maker == "era5":
        scale = (high - low) / 65533
        offset = low + 32766 * scale
        own = {"_FillValue": np.int16(-32767), "missing_value": np.int16(-32767)}
    else:
        scale = np.float32((low - high) / 65532)
        offset = np.float32((low + high) / 2)
        own = {}
    stored = np.clip(np.rint((np.array(values) - offset) / scale), -32766, 32767)
    write_t("x0.nc", "i2", stored, scale_factor=scale, add_offset=offset, **own)


def assert_every_cell_is_an_unknown():
    shutil.rmtree("run", ignore_errors=True)
    assert modulopt(f"{INIT} --size 3") == 0
    assert read().tolist() == read("x0.nc").tolist()
    x = mo.M1QN3().start(x0 := xr.load_dataset("x0.nc")).ask()
    assert x.t.values.tolist() == x0.t.values.tolist()


@settings(max_examples=25, phases=[Phase.generate])
@given(
    st.sampled_from([35.0, 286.5, 1026.0, 101325.0, -4000.0]),
    st.floats(-5, -1),
    st.sampled_from(["era5", "nco"]),
)
def test_a_narrow_packed_range_loses_no_cell(mean, exponent, maker):
    write_packed(mean * (1 + 10**exponent * np.array([-1, 0.2, 1])), maker)
    assert_every_cell_is_an_unknown()


@pytest.mark.skipif(not shutil.which("ncpdq"), reason="NCO is not installed")
@pytest.mark.parametrize("values", [[1025, 1026, 1027], [283, 286.5, 290]])
def test_what_nco_itself_packs(values):
    write_t("plain.nc", "f4", values)
    subprocess.run(["ncpdq", "-O", "plain.nc", "x0.nc"], check=True)
    assert_every_cell_is_an_unknown()


def test_the_default_fill_value_counts_only_if_none_is_named():
    write_t("x0.nc", "i2", [10, -32767, 30], scale_factor=0.5, _FillValue=np.int16(-32768))
    assert_every_cell_is_an_unknown()


def test_a_cell_beyond_the_fill_value_is_remarked_on(capsys):
    write_t("x0.nc", "f8", [1, np.float32(1e20), 3], _FillValue=1e20)
    modulopt(INIT)
    assert "1 cells of t are near or beyond its fill value" in capsys.readouterr().out
    with pytest.warns(UserWarning, match="beyond its fill value"):
        mo.M1QN3().start(xr.load_dataset("x0.nc"))


def test_a_file_of_hdf5s_own_library():
    h5py = pytest.importorskip("h5py")
    with h5py.File("x0.nc", "w") as x0, h5py.File("g.nc", "w") as g:
        x0["t"] = [1.5, 2.5, 3.5]
        g["a"], g["t"] = [0.0, 0.0], [1.0, 0, 0]
    assert modulopt(INIT) == 0
    assert modulopt("tell run 1 --f 1 --g g.nc") == GO_ON
    assert read().tolist() == [asked()[0], 2.5, 3.5] != [1.5, 2.5, 3.5]


@pytest.mark.parametrize(
    ("units", "theirs", "fits"),
    [("K", "degC", False), ("Pa", "hPa", False), ("K", "kelvin", True), ("m s-1", "m/s", True)],
)
def test_a_bound_in_other_units(units, theirs, fits, capsys):
    write_t(units=units)
    write_t("upper.nc", units=theirs)
    assert modulopt(f"{INIT} --upper upper.nc") == (0 if fits else ERROR)
    x0, upper = map(xr.load_dataset, ["x0.nc", "upper.nc"])
    if fits:
        mo.M1QN3().start(x0, bounds=(None, upper))
        return
    assert f"has the units '{theirs}', but x has '{units}'" in capsys.readouterr().err
    for start, bound in (x0, upper), (x0.t, upper.t):
        with pytest.raises(ValueError, match="has the units"):
            mo.M1QN3().start(start, bounds=(None, bound))
    mo.M1QN3().start(x0).tell(1.0, upper)


@pytest.mark.parametrize(
    ("times", "attributes", "moved"),
    [
        ([0, 24, 48], {"units": "hours since 2000-01-01 00:00"}, 0),
        ([3, 2, 1], {"units": "days since 1999-12-31", "calendar": "gregorian"}, 2),
        ([0, 1, 2], {"units": "days since 2020-01-01"}, None),
        ([0, 1, 2], {"units": "days since 2000-01-01", "calendar": "360_day"}, None),
    ],
)
def test_times_are_compared_as_instants(times, attributes, moved):
    with create() as x0, create("g.nc") as g:
        add(x0, "t")
        add(x0, "i", values=[0, 1, 2], units="days since 2000-01-01")
        add(g, "t", values=[1, 0, 0])
        add(g, "i", values=times, **attributes)
    modulopt(INIT)
    assert modulopt("tell run 1 --f 1 --g g.nc") == (ERROR if moved is None else GO_ON)
    assert np.flatnonzero(read() != [1, 2, 3]).tolist() == [moved] * (moved is not None)


def stations(names, values):
    return xr.Dataset({"t": ("i", np.array(values, float))}, {"station": ("i", list(names))})


def test_stations_in_another_order_are_refused(capsys):
    x0, turned = stations("ABC", [1, 2, 3]), stations("CBA", [30, 20, 3])
    for start, bound in (x0, turned), (x0.t, turned.t):
        with pytest.raises(ValueError, match="another coordinate 'station'"):
            mo.M1QN3().start(start, bounds=(None, bound))
        mo.M1QN3().start(start).save("save")
        with pytest.raises(ValueError, match="another coordinate 'station'"):
            mo.M1QN3().resume("save").tell(1.0, bound)
    x0.to_netcdf("x0.nc")
    turned.to_netcdf("g.nc")
    modulopt(INIT)
    assert modulopt("tell run 1 --f 1 --g g.nc") == ERROR
    assert "another coordinate 'station'" in capsys.readouterr().err
    assert modulopt("tell run 1 --f 1 --g x0.nc") == GO_ON


@pytest.mark.parametrize("rows", [slice(None), slice(None, None, -1)])
def test_a_latitude_on_two_axes(rows):
    lat = np.arange(6).reshape(2, 3) / 7
    with create(j=2, k=1) as x0, create("g.nc", j=2) as g:
        add(x0, "t", values=np.ones((1, 2, 3)), dimensions=("k", "j", "i"), coordinates="lat")
        add(x0, "lat", values=lat, dimensions=("j", "i"))
        add(g, "t", values=np.ones((3, 2)), dimensions=("i", "j"))
        add(g, "lat", values=lat.astype("f4")[rows].T, dimensions=("i", "j"))
    modulopt(INIT)
    assert modulopt("tell run 1 --f 1 --g g.nc") == (ERROR if rows.step else GO_ON)


def test_a_coordinate_is_sought_in_the_variables_own_group():
    for path, order in ("x0.nc", 1), ("g.nc", -1):
        with create(path) as file:
            add(group := file.createGroup("s"), "i", values=[10, 20, 30][::order])
            add(group, "t", values=[1, 0, 0][::order])
    modulopt(f"{INIT} --variables s/t")
    assert modulopt("tell run 1 --f 1 --g g.nc") == GO_ON
    assert read(name="s/t")[1:].tolist() == [0, 0]


def test_metadata_are_left_and_the_state_is_taken(capsys):
    with create(s=3) as file:
        add(file, "t", ancillary_variables="error", coordinate_interpolation="tie: linear")
        add(file, "s", dimensions="s", formula_terms="a: a ps: PS")
        add(file, "quality", flag_values=[1.0, 2])
        add(file, "shape", geometry_type="line")
        for name in "error", "tie", "a", "PS":
            add(file, name)
        add(file, "flux", positive="up")
        add(observed := file.createGroup("obs"), "t")
        add(observed, "y", coordinates="t")
    modulopt(INIT)
    assert "9 unknowns, in t, PS, flux." in capsys.readouterr().out


def test_the_actual_range_is_dropped():
    write_t(actual_range=[1.0, 3.0])
    modulopt(INIT)
    with Dataset("run/x.nc") as x:
        assert "actual_range" not in x["t"].ncattrs()
    assert not mo.M1QN3().start(xr.load_dataset("x0.nc")).ask().t.attrs


def test_a_damaged_template_is_named(capsys):
    write_t()
    modulopt(INIT)
    template = Path("run/template.nc")
    template.write_bytes((whole := template.read_bytes())[:500])
    for line in "tell run 1 --f 1 --g x0.nc", "status run", "result run":
        modulopt(line)
        assert "template.nc: it is truncated" in capsys.readouterr().err
    template.write_bytes(whole)
    assert modulopt("status run") == GO_ON
    assert read().tolist() == asked().tolist()
