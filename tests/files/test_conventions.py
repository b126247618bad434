"""NetCDF files as models write them. The truth is what netCDF4 reads with its defaults."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import modulopt as mo
from modulopt.cli.directory import RunDirectory
from modulopt.files.netcdf.files import library
from tests.cli.driving import CONVERGED, ERROR, GO_ON, modulopt

pytestmark = [pytest.mark.usefixtures("in_scratch"), pytest.mark.filterwarnings("ignore")]

Dataset = library().Dataset
INIT = "init run x0.nc"


def add(group, name, kind="f8", values=(1, 2, 3), dimensions="i", options=(), **attributes):
    """The values are the stored ones."""
    fill = attributes.pop("_FillValue", None)
    variable = group.createVariable(name, kind, dimensions, fill_value=fill, **dict(options))
    variable.set_auto_maskandscale(False)
    if values is not None:
        variable[...] = values
    variable.setncatts(attributes)
    return variable


def create(path="x0.nc", form="NETCDF4", **sizes):
    file = Dataset(path, "w", format=form)
    for name, size in {"i": 3, **sizes}.items():
        file.createDimension(name, size)
    return file


def write_t(path="x0.nc", *arguments, **attributes):
    with create(path) as file:
        add(file, "t", *arguments, **attributes)


def read(path="run/x.nc", name="t"):
    with Dataset(path) as file:
        return np.ma.masked_invalid(file[name][:])


def asked():
    return RunDirectory(Path("run")).load().ask()["t"].values


@st.composite
def variables(draw):
    """A stored type, five stored values of which the first is valid, and attributes."""
    kind = np.dtype(draw(st.sampled_from(["f4", "f8", "i1", "i2", "i4", "u1", "u2"])))
    attributes, real = {}, draw(st.sampled_from([np.float32, np.float64]))
    unsigned = kind.kind == "i" and draw(st.booleans())
    top = (
        100
        if kind.kind == "f"
        else 2 ** (8 * kind.itemsize - (kind.kind == "i" and not unsigned)) - 6
    )

    top = min(top, 10**6)  # xarray itself confuses larger ones, as it unpacks them to float32

    def stored(values):
        return np.array(values).astype(kind)

    if unsigned:
        attributes |= {"_Unsigned": "true", "_FillValue": stored(top + 5)}
    if kind.kind != "f" or draw(st.booleans()):
        attributes["scale_factor"] = real(draw(st.sampled_from([1, 0.01, -0.5, 3])))
        if draw(st.booleans()):
            attributes["add_offset"] = real(draw(st.sampled_from([0, 273.15])))
    for key in draw(st.sets(st.sampled_from(["_FillValue", "missing_value"]))):
        attributes[key] = stored(draw(st.sampled_from([0, 7, top + 1])))
    limits = {"valid_range": [5, top], "valid_min": 5, "valid_max": top}
    chosen = [[], ["valid_range"], ["valid_min"], ["valid_max"], ["valid_min", "valid_max"]]
    attributes |= {key: stored(limits[key]) for key in draw(st.sampled_from(chosen))}
    if kind.kind == "f" and draw(st.booleans()):
        attributes["least_significant_digit"] = np.int16(1)
    cells = draw(st.lists(st.sampled_from([0, 5, 7, 33, top, top + 1]), min_size=4, max_size=4))
    return kind, stored([20, *cells]), attributes


@settings(max_examples=60, phases=[Phase.generate])
@given(variables(), st.sampled_from([-1.0, 1.0]))
def test_the_model_and_the_library_give_the_solvers_very_x(variable, slope):
    kind, stored, attributes = variable
    shutil.rmtree("run", ignore_errors=True)
    with create(i=5) as file:
        add(file, "t", kind, stored, units="K", **attributes)
    x0 = read("x0.nc")
    assert modulopt(INIT) == 0
    assert read().tolist() == x0.tolist()
    with create("run/g.nc", i=5) as file:
        add(file, "t", values=slope * np.arange(1, 6))
    assert modulopt("tell run 1 --f 1e9") == GO_ON
    x = read()
    assert (np.ma.getmaskarray(x) == np.ma.getmaskarray(x0)).all()
    np.testing.assert_array_equal(x.compressed(), asked()[~np.isnan(asked())])

    run = mo.M1QN3().start(xr.load_dataset("x0.nc"))
    run.tell(1e9, {"t": slope * np.arange(1, 6)})
    run.ask().to_netcdf("x.nc")
    x = read("x.nc")
    assert (np.ma.getmaskarray(x) == np.ma.getmaskarray(x0)).all()
    np.testing.assert_allclose(x.filled(np.nan), run.ask().t, rtol=1e-7)


@pytest.mark.parametrize("rounding", [{"least_significant_digit": 1}, {"significant_digits": 3}])
def test_x_is_not_rounded_as_it_is_written(rounding):
    best = np.array([281.03, 282.41, 283.77])
    write_t("x0.nc", "f8", [280.11, 281.27, 282.33], options=rounding)
    code, number = modulopt(INIT) + GO_ON, 0
    while code == GO_ON:
        write_t("run/g.nc", "f8", (error := read() - best) * [1, 2, 3])
        code = modulopt(f"tell run {(number := number + 1)} --f {error**2 @ [1, 2, 3] / 2}")
    assert code == modulopt("result run") == CONVERGED
    np.testing.assert_allclose(read("run/result.nc"), best, atol=1e-5)
    with Dataset("x0.nc") as x0, Dataset("run/result.nc") as x:
        assert x["t"].__dict__ == x0["t"].__dict__


def test_packing_that_does_nothing_stays():
    one, zero, fill = np.float32([1, 0, 1e15])
    write_t("x0.nc", "f4", scale_factor=one, add_offset=zero, _FillValue=fill)
    modulopt(INIT)
    with Dataset("x0.nc") as x0, Dataset("run/x.nc") as x:
        assert (x["t"].dtype, x["t"].__dict__) == ("f4", x0["t"].__dict__)


def test_a_bound_that_is_the_fill_value(capsys):
    write_t("x0.nc", "f4", _FillValue=0)
    modulopt(f"{INIT} --lower 0")
    assert "is its fill value" in capsys.readouterr().out
    write_t("run/g.nc", "f8", [100, 1, 1])
    modulopt("tell run 1 --f 1000")
    assert 0 < read()[0] < 1e-30


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA"])
def test_all_else_is_kept_beside_a_packed_field(form):
    storage = {"compression": "zlib", "complevel": 7, "chunksizes": (2, 2), "endian": "big"}
    with create(form=form, time=None) as file:
        add(file, "t", "i2", scale_factor=0.5, units=b"\xb0C")
        options = storage if form == "NETCDF4" else {}
        add(file, "n", ">i4", [[1, 2, 3]] * 2, ("time", "i"), options, least_significant_digit=-1)
        add(file, "word", "S1", np.array(list("abc"), "S1"))
        if form == "NETCDF4":
            cover = file.createEnumType("u1", "cover", {"sea": 0, "land": 1})
            pair = file.createCompoundType(np.dtype([("a", "f4"), ("b", "i4")]), "pair")
            add(file, "cover_of", cover, None, _FillValue=255)[:2] = np.uint8([1, 0])
            add(file.createGroup("more"), "pairs", pair, np.ones(3, pair.dtype))
            add(file, "names", str, np.array(["é", "b", ""], object))
            add(file, "rows", file.createVLType("i4", "row"), None)[1] = np.int32([4, 5])
    assert modulopt(INIT) == 0
    with Dataset("x0.nc") as x0, Dataset("run/x.nc") as x:
        assert x["t"].getncattr("units", "latin-1") == "°C"
        for name in [*x0.variables, *["more/pairs"] * bool(x0.groups)][1:]:
            old, new = (
                repr((v[:], v.dtype, v.__dict__, v.chunking(), v.filters()))
                for v in (x0[name], x[name])
            )
            assert new == old


def test_the_library_keeps_the_fill_value_and_the_records_through_a_save():
    with create(time=None) as file:
        add(file, "t", "f4", [[1, 1e20, 3]], ("time", "i"), _FillValue=1e20)
    mo.M1QN3().start(xr.load_dataset("x0.nc")).save("save")
    mo.M1QN3().resume("save").ask().to_netcdf("x.nc")
    with Dataset("x.nc") as x:
        assert (x["t"]._FillValue, x.dimensions["time"].isunlimited()) == (np.float32(1e20), True)


def test_init_says_what_it_takes_and_what_it_leaves(capsys):
    with create(s=3) as file:
        add(file, "t", coordinates="xc")
        add(file, "s", dimensions="s", formula_terms="s: s eta: zeta depth: h")
        add(file, "lat", units="degrees_north")
        add(file, "lon", standard_name="longitude")
        add(file, "when", units="days since 2000-1-1")
        add(file, "mesh", "i4", 0, (), cf_role="mesh_topology", face_coordinates="fx fy")
        add(file, "unset", values=None)
        for name in "xc", "zeta", "h", "fx", "fy":
            add(file, name)
        add(file.createGroup("state"), "u")
    assert modulopt(INIT) == 0
    said = capsys.readouterr().out
    assert "6 unknowns, in t, zeta." in said
    assert "s, lat, lon, when, xc, fx, fy (coordinates); unset (with no value)" in said
    assert "h (named in formula_terms); state/u (in a group)" in said


def test_a_variable_of_a_group_beside_a_scalar_named_as_a_dimension():
    for path, values in ("x0.nc", [1, 2, 3]), ("g.nc", [1, 0, 0]):
        with create(path) as file:
            add(file, "i", "i4", 3, ())
            add(file.createGroup("state"), "t", values=values)
    assert modulopt(f"{INIT} --variables state/t --lower state/t=0.5") == 0
    assert modulopt("tell run 1 --f 9 --g g.nc") == GO_ON
    assert read(name="state/t").tolist() == [0.5, 2, 3]


@pytest.mark.parametrize("size", [3, None])
def test_a_file_with_no_value(size, capsys):
    with create(i=size) as file:
        add(file, "t", values=None)
    assert modulopt(INIT) == ERROR
    assert "empty, or wholly masked" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("kind", "stored", "attributes"),
    [
        ("f4", [280, -9999, 282], {"valid_range": np.float32([0, 400])}),
        ("f4", [280, 1e20, 282], {"missing_value": 1e20}),
        ("i2", [28000, -32767, 28200], {"scale_factor": 0.01}),
        ("i2", [28000, 100, 28200], {"scale_factor": 0.01, "valid_range": [150.0, 350.0]}),
    ],
)
def test_missing_cells(kind, stored, attributes):
    write_t("x0.nc", kind, stored, **attributes)
    assert modulopt(f"{INIT} --size 2") == 0
    assert read().mask[1] or read()[1] == np.float32(stored[1])
    assert mo.M1QN3().start(xr.load_dataset("x0.nc")).ask().t.isnull().values.tolist() == [0, 1, 0]


@pytest.mark.parametrize("x_time", [0, "absent"])
@pytest.mark.parametrize("g_time", [86400, None, "absent"])
def test_a_single_record_has_nothing_to_reorder(x_time, g_time):
    for path, time in ("x0.nc", x_time), ("g.nc", g_time):
        with create(path, time=None) as file:
            record = time != "absent"
            add(file, "t", "f8", [[1, 2, 3]] if record else [1, 2, 3], ("time", "i")[not record :])
            if record:
                add(file, "time", "f8", None if time is None else [time], "time")
    modulopt(INIT)
    assert modulopt("tell run 1 --f 1 --g g.nc") == GO_ON
    np.testing.assert_allclose(read().ravel(), np.array([1, 2, 3]) * 6 / 7)


def test_a_gradient_with_the_attributes_of_x():
    attributes = {"_FillValue": 0.0, "valid_min": -1.0}
    write_t("x0.nc", "f8", [1, 2, 0], **attributes)
    write_t("g.nc", "f8", [0, -2, 0], **attributes)
    modulopt(INIT)
    assert modulopt("tell run 1 --f 1 --g g.nc") == GO_ON
    assert read().tolist() == [1, 3, None]


def test_what_a_gradient_lacks_is_named(capsys):
    with create() as file:
        for name in "t", "dx", "mask":
            add(file, name)
    modulopt(INIT)
    write_t("g.nc")
    assert modulopt("tell run 1 --f 1 --g g.nc") == ERROR
    error = capsys.readouterr().err
    assert "no field 'dx', 'mask'" in error
    assert "--variables t" in error
    modulopt("init other x0.nc --variables t")
    write_t("g.nc", "f8", None)
    assert modulopt("tell other 1 --f 1 --g g.nc") == ERROR
    assert "missing a value at index [0] of 't'" in capsys.readouterr().err


def test_running_out_of_memory_names_the_file(monkeypatch, capsys):
    def exhausted(*arguments):
        raise MemoryError

    Path("x0.txt").write_text("1 2")
    monkeypatch.setattr("modulopt.files.text.reading.parse_named", exhausted)
    assert modulopt("init run x0.txt") == ERROR
    assert "memory ran out while reading x0.txt" in capsys.readouterr().err
