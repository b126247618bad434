"""Vectors in files, as other programs write them."""

import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from modulopt.files import vectors
from modulopt.files.text import reading

THREE = [1500.0, -0.25, 3.0]


@pytest.mark.parametrize(
    "content",
    [
        "1500 -0.25 3",
        " 1.5D+03\n-2.5d-1\n 3.\n\n",
        "0.15Q4, -.25, +3",
        "1.5+003 -2.5-001 3.0+000",
        " 0.150E+04-0.250E+00 0.300E+01",
        "1500\r\n-0.25\r\n3\r\n\x1a",
        "1500\r-0.25\r3",
        "# gradient\n1500 ! first\n-0.25\n3",
        "Gradient at iteration 12\n--------\n1500\n-0.25\n3",
        "g = 1500 -0.25 3",
        "3\n1500\n-0.25\n3",
        "i,g\n1,1500\n2,-0.25\n3,3",
        '"g"\n"1500"\n"-0.25"\n"3"\n,\n',
        "1500;-0,25;3",
        "1500,0\n-0,25\n3,0",
        "1500\t−0.25\t3",
        "[1500, -0.25, 3]",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_text_as_it_is_really_written(content, encoding):
    assert reading.parse(content.encode(encoding), 3).tolist() == THREE


@pytest.mark.parametrize(
    ("content", "numbers"),
    [
        (b"1.5-100 2*-1.5D0, 3*0.0", [1.5e-100, -1.5, -1.5, 0, 0, 0]),
        (b"NaN -Infinity 1", [np.nan, -np.inf, 1]),
        ("température\n1 2".encode("cp1252"), [1, 2]),
    ],
)
def test_text_of_unknown_length(content, numbers):
    np.testing.assert_array_equal(reading.parse(content, None), numbers)


@pytest.mark.parametrize(
    ("content", "size", "cause"),
    [
        (b"1 2", 3, "holds 2 numbers, and should hold 3"),
        (b"1,5\n2,5", None, "ambiguous"),
        (b"1,500\n2,250", 2, "ambiguous"),
        (b"1.0\n*****\n2.0", 3, "line 2.*too wide"),
        (b"1.0,,2.0", 2, "empty field"),
        (b"1\n#N/A\n3", 2, "line 2 has #N/A"),
        (b"n/a,1.0\n2.0,3.0", None, "line 1 has n/a"),
        (b"x1.0\n2.0", 2, "before line 2 is taken as a title"),
        (b"1\n2\nthree", 2, "line 3.*not a number"),
        (b"1-2 3", 2, "not a number"),
        (b"", 1, "holds 0|no number"),
        (struct.pack("<3d", *THREE), 3, "not text"),
    ],
)
def test_what_cannot_be_read_names_its_cause(content, size, cause):
    with pytest.raises(ValueError, match=cause):
        reading.parse(content, size)


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=5))
def test_text_keeps_every_bit(tmp_path_factory, numbers):
    path = tmp_path_factory.getbasetemp() / "numbers.txt"
    vectors.write(path, "text", np.array(numbers))
    for size in None, len(numbers):
        assert vectors.read(path, "text", size).tolist() == numbers


@pytest.mark.parametrize(
    ("form", "layout"),
    [("float64-le", "<3d"), ("float64-be", ">3d"), ("float32-le", "<3f"), ("float32-be", ">3f")],
)
def test_raw_binary_with_or_without_record_marks(form, layout, tmp_path):
    path, data = tmp_path / "v.bin", struct.pack(layout, *THREE)
    vectors.write(path, form, np.array(THREE))
    assert path.read_bytes() == data
    mark = struct.pack(layout[0] + "i", len(data))
    for content in data, mark + data + mark:
        path.write_bytes(content)
        assert vectors.read(path, form, 3, check_order=True).tolist() == THREE


@pytest.mark.parametrize(
    ("layout", "cause"), [("<3f", "may be float32"), (">3d", "other byte order")]
)
def test_raw_binary_of_another_kind(layout, cause, tmp_path):
    (path := tmp_path / "v.bin").write_bytes(struct.pack(layout, *THREE))
    with pytest.raises(ValueError, match=cause):
        vectors.read(path, "float64-le", 3, check_order=True)


def test_a_bad_npy_file(tmp_path):
    np.save(path := tmp_path / "v.npy", THREE)
    with pytest.raises(ValueError, match="holds 3 numbers, and should hold 4"):
        vectors.read(path, "npy", 4)
    path.write_bytes(path.read_bytes()[:-3])
    with pytest.raises(ValueError, match="truncated"):
        vectors.read(path, "npy", 3)
    np.save(path, np.array([None]))
    with pytest.raises(ValueError, match="file of numbers"):
        vectors.read(path, "npy", 1)
