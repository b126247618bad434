"""A file is read right, or refused with the cause."""

import io
import json
import struct
import tracemalloc
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

import modulopt as mo
from modulopt.cli.settings import Settings
from modulopt.files import vectors
from modulopt.files.text import reading

GFORTRAN = Path(__file__).parents[1] / "data" / "gfortran"
TWELVE = [1.5, -2.5, 3.5, 0, 0, 0.125, -1e3, 7, 8.25, -0.5, 11, 96]
FORMS = {"record-be": "float64-be", "record-single": "float32-le"}
NEED_A_SIZE = {
    "list-count",
    "list-shape",
    "index",
    "count-index",
    "two-indices",
    "index-sign",
    "index-touch",
}
REFUSED = {"overflow", "touch-f", "record-count", "record-shape"}
fuzz = settings(max_examples=300)


def parse(data, size=None, form="text"):
    return vectors.parse(data, Path("v.dat"), form, size, True).tolist()


@pytest.mark.parametrize("size", [12, None])
@pytest.mark.parametrize(
    "path", sorted(GFORTRAN.glob("*.[tb][xi][tn]")), ids=lambda path: path.stem
)
def test_what_gfortran_writes(path, size):
    form = FORMS.get(path.stem, "float64-le")
    unsized = size is None and path.stem in {*NEED_A_SIZE, "list-comma"}
    if path.stem in REFUSED or unsized:
        with pytest.raises(ValueError, match=r"ambiguous|too wide|not a number|bytes|integer"):
            vectors.read(path, form, size, True)
    else:
        assert vectors.read(path, form, size, True).tolist() == TWELVE


@pytest.mark.parametrize(
    ("content", "numbers"),
    [
        ("0.1500000E+01-.2500000E+010.3500000E+01", [1.5, -2.5, 3.5]),
        ("    1 0.1500000E+01\n    2-0.2500000E+01\n    3 0.3500000E+01", [1.5, -2.5, 3.5]),
        ("3\n1 1.5\n2 2.5\n3 3.5", [1.5, 2.5, 3.5]),
        ("1 1 1.5\n2 1 2.5\n1 2 3.5\n2 2 4.5", [1.5, 2.5, 3.5, 4.5]),
        (pd.Series([1.5, 2.5, 3.5]).to_csv(), [1.5, 2.5, 3.5]),
        (pd.Series([1.5, 2.5, 3.5], name="g").to_csv(), [1.5, 2.5, 3.5]),
        (pd.DataFrame([[1.5, 2.5], [3.5, 4.5]]).to_csv(), [1.5, 2.5, 3.5, 4.5]),
        ("J = 14.0", [14]),
        (" cost   14.000000000000000", [14]),
        ("Iteration 3\nfinal cost 1.4E+01", [14]),
        ("1.0 1.5\n2.0 2.5\n3.0 3.5", [1.5, 2.5, 3.5]),
        ("0.0e0 1.0\n1.0e0 1.0", [1, 1]),
        ("0,1\n1.5,2.5\n3.5,4.5", [1.5, 2.5, 3.5, 4.5]),
        ("&GRAD\n G=  1.5     , 2*2.5  ,\n /\n", [1.5, 2.5, 2.5]),
        ("&grad g = 1.5,\n 2.5, 3.5 &end", [1.5, 2.5, 3.5]),
        ("&OUT\n F=14.0,\n /", [14]),
        ("&P drag=1.5, visc=2.5e0 diff = 3.5 /", [1.5, 2.5, 3.5]),
        ("cost: 14", [14]),
        ("Objective function value: 0", [0]),
        ("error: 0.5", [0.5]),
        ("model:\n  drag: 1.5\n  visc: 2.5", [1.5, 2.5]),
        ("drag 1.5\nvisc 2.5\ndiff 3.5", [1.5, 2.5, 3.5]),
        ("step 7\nk1 1.5\nk2 2\ninflow 3.5", [1.5, 2, 3.5]),
        ("a 1\nb 2\nc 3", [1, 2, 3]),
        ('name,value\n"drag",1.5\n"visc",2.5', [1.5, 2.5]),
        ("g(1) = 1.5\ng(2) = 2.5\ng(3) = 3.5", [1.5, 2.5, 3.5]),
        ("g( 1, 1) 1.5\ng( 2, 1) 2.5", [1.5, 2.5]),
        ("u = 1.5 2.5\nv = 3.5 4.5", [1.5, 2.5, 3.5, 4.5]),
        ("cost\n14.0", [14]),
        ("# Jb = 4.0\nJ = 14.0", [14]),
    ],
)
def test_right_with_a_size_and_never_wrong_without(content, numbers):
    assert parse(content.encode(), len(numbers)) == numbers
    with suppress(ValueError):
        assert parse(content.encode()) == numbers


@pytest.mark.parametrize(
    ("content", "size", "cause"),
    [
        ("J = 14.0\nJb = 4.0\nJo = 10.0", 1, "ambiguous"),
        ("i,g\n1,\n2,\n3,", 3, "empty field"),
        ("i;g\n1;1.5\n2;", 3, "empty field"),
        ("1 1.5\n2\n3 3.5", None, "no value"),
        ("1.0 1.5\n2.0 2.5\n3.0 3.5", None, "6 numbers as they stand, and 3 beside an index"),
        ("0,1\n1.5,2.5\n3.5,4.5", None, "ambiguous"),
        ("0,1\n1.5,2.5\n3.5,4.5", 6, "holds 4"),
        ("g(2) = 1.5\ng(1) = 2.5", 2, "out of order"),
        ("a,1.5\nb,\nc,3.5\nd,4.5", None, "line 2 has none"),
        ("drag =\nvisc = 2.5\ndiff = 3.5", None, "line 1, 'drag =', is a title, or else has no"),
        ("drag,\nvisc,2.5\ndiff,3.5", None, "has no value"),
        ("i\tg\n1\t\n2\t\n3\t", 3, "empty field"),
        ("Segmentation fault: 11", 1, "message with a code"),
        ("ERROR: 3", 1, "message with a code"),
        ("Killed: 9", 1, "message with a code"),
        ("ierr = -1", 1, "message with a code"),
        ("cost function failed: 2", 1, "message with a code"),
        ("Error 5", 1, "told from a label"),
        ("Jb 4.0\nJo 10.0", 1, "ambiguous"),
        (" \n", 1, "it is empty"),
        ("J = 14\nJo = 10", 1, "ambiguous"),
        ("J 14.0\n10.0", 1, "ambiguous"),
        ("u = 1.5 2.5\nv = 3.5 4.5", None, "ambiguous"),
        ("   10.1500000E+01\n   20.2500000E+01\n   30.3500000E+01", 3, "ambiguous"),
        ("1 0.5\n2 0.25\n3 0.75", 6, "holds 3 numbers"),
        ("10 0.5\n20 0.25\n35 0.75", None, "ambiguous"),
    ],
)
def test_what_could_be_misread_is_refused(content, size, cause):
    with pytest.raises(ValueError, match=cause):
        parse(content.encode(), size)


@pytest.mark.parametrize(
    "unit", ["1", "-", "\r", " ", "1,", '",', "=", "1.", "1'000", "e+11", "#", "["]
)
def test_a_long_run_of_anything_is_refused(unit):
    """In quadratic time, each of these would take hours."""
    with pytest.raises(ValueError, match=r"number|field|commas"):
        parse(("2 " + unit * 200_000 + "x").encode(), 7)


@pytest.mark.parametrize("head", ["", "g = ", "&grad g="])
@pytest.mark.parametrize("gap", ["\r\n", " ", ","])
def test_a_file_of_many_blocks_takes_about_the_memory_of_its_numbers(head, gap):
    numbers = np.random.default_rng(0).standard_normal(10**5).tolist()
    words = [*map(repr, numbers), "0.1000000000000000-100"]
    data = f"{head}1.5 {gap.join(words)}".encode()
    tracemalloc.start()
    found = reading.parse(data, len(words) + 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.tolist() == [1.5, *numbers, 1e-101]
    assert peak < 3 * len(data)


@pytest.mark.parametrize("form", vectors.RAW)
def test_other_formats_are_not_raw_numbers(form):
    matlab, netcdf = io.BytesIO(), io.BytesIO()
    scipy.io.savemat(matlab, {"x": [1.0, 2, 3]})
    with scipy.io.netcdf_file(netcdf, "w") as file:
        file.createDimension("i", 3)
        file.flush()
        found = {"MATLAB": matlab.getvalue(), "NetCDF": netcdf.getvalue()}
    for name, data in (found | {"text": b"1.00000\n2.00000\n3.00000\n"}).items():
        with pytest.raises(ValueError, match=name):
            parse(data, form=form)


values = st.lists(
    st.floats(-1e30, 1e30).filter(lambda v: v == 0 or abs(v) > 1e-30), min_size=1, max_size=12
)


@fuzz
@given(
    values,
    st.sampled_from(["", "gradient\n", "step 3\n----\n", "# note\n", "{n}\n"]),
    st.sampled_from(
        ["{v:.16e}", "{k} {v:.16e}", "{k},{v:.16e}", "{k:4d}{v:23.16e}", '"{v:.16e}";']
    ),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-16", "utf-8-sig"]),
)
def test_text_of_any_make_gives_its_values_or_a_refusal(numbers, head, row, end, encoding):
    rows = (row.format(k=k, v=v) for k, v in enumerate(numbers, 1))
    data = (head.format(n=len(numbers)) + "\n".join(rows)).replace("\n", end).encode(encoding)
    for size in [len(numbers), None][: len(numbers)]:  # one row shows no index
        with suppress(ValueError):
            assert parse(data, size) == numbers


@fuzz
@given(
    st.text('0123456789.,;+-eEdD*"=:#![] \t\n\rnaNg²٣', max_size=30), st.sampled_from([None, 1, 3])
)
def test_any_text_gives_numbers_or_a_refusal(content, size):
    with suppress(ValueError, MemoryError):
        found = reading.parse(content.encode(), size)
        assert found.dtype == float
        assert found.size == (size or found.size) > 0


@fuzz
@given(st.lists(values, min_size=1, max_size=4), st.sampled_from("iq"), st.integers(0, 20))
def test_records_are_joined_and_a_cut_file_is_refused(records, mark, lost):
    data = b"".join(
        struct.pack(f"<{mark}{len(r)}d{mark}", 8 * len(r), *r, 8 * len(r)) for r in records
    )
    numbers = [value for record in records for value in record]
    assert parse(data, len(numbers), "float64-le") == parse(data, None, "float64-le") == numbers
    if lost and len(data) - lost != 8 * len(numbers):
        with pytest.raises(ValueError, match="cannot read"):
            parse(data[:-lost], len(numbers), "float64-le")


@fuzz
@given(st.integers(0, 127), st.integers(0, 255))
def test_a_damaged_npy_header(position, byte):
    np.save(file := io.BytesIO(), np.ones(3))
    (data := bytearray(file.getvalue()))[position] = byte
    with suppress(ValueError):
        assert len(parse(bytes(data), 3, "npy")) == 3


def leaves(tree, path=()):
    yield path
    for key, branch in tree.items() if isinstance(tree, dict) else ():
        yield from leaves(branch, (*path, key))


anything = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=5)
    | st.just(10**400),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["class", "file", "size"]), inner)
    ),
    max_leaves=3,
)


@fuzz
@given(st.sampled_from([mo.M1QN3, mo.N1CV2]), anything, st.data())
def test_any_setting_is_of_its_type_or_refused(tmp_path_factory, solver, value, data):
    (folder := tmp_path_factory.getbasetemp() / "settings").mkdir(exist_ok=True)
    Settings(solver(), "text", False).write(folder)
    place = tree = {"all": json.loads((folder / "settings.json").read_text())}
    *path, last = "all", *data.draw(st.sampled_from(list(leaves(tree["all"]))))
    for key in path:
        place = place[key]
    place[last] = value
    (folder / "settings.json").write_text(json.dumps(tree["all"]))
    with suppress(ValueError, OSError):
        found = Settings.read(folder)
        assert isinstance(found.solver, solver)
        assert type(found.partial_derivatives) is bool
