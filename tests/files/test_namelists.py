"""A namelist gives what gfortran reads from it, or is refused."""

import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st

from modulopt.files.text import reading
from modulopt.files.text.namelist.reading import entries


def parse(content, size=None):
    return reading.parse(content.replace(" | ", "\n").encode(), size).tolist()


@pytest.fixture(scope="module")
def gfortran(tmp_path_factory):
    if not shutil.which("gfortran"):
        pytest.skip("gfortran is not installed")
    program = tmp_path_factory.mktemp("namelist") / "truth"
    source = Path(__file__).with_name("namelist.f90")
    subprocess.run(["gfortran", source, "-o", program], check=True)

    def read(text):
        done = subprocess.run([program], input=text, capture_output=True, text=True)
        rows = map(str.split, done.stdout.splitlines())
        return None if done.returncode else {name: [*map(float, row)] for name, *row in rows}

    return read


ROOM = {  # each designator, and how many values it takes
    **{"s": 1, "S": 1, "v": 4, "v(1)": 4, "v(2)": 3, "V( 3 )": 2, "v(4)": 1},
    **{"v(1:2)": 2, "v(3:)": 2, "v(:)": 4, "v(1:3:2)": 2, "v(2:4:2)": 2, "v(4:1:-1)": 4},
    **{"z(0)": 3, "z(0:2)": 3, "z(1)": 1, "a": 6, "a(:,1)": 2, "a(:,2)": 2, "a(1:2,1:3)": 6},
    **{"a(1,:)": 3, "a(2,1:3)": 3, "a(1,1)": 1, "a(2,1)": 1, "a(1,2)": 1, "a(2,2)": 1},
    **{"q(1)%k": 1, "Q(2)%K": 1, "q(1)%m": 2, "q(2)%m(1)": 1, "q(2)%m(2)": 1, "q(1:2)%k": 2},
}
OTHERS = [
    "flag = T",
    "flag = .false., .TRUE.",
    "flag=2*F",
    "word = 'a/b, v=7 ! it''s'",
    'word="&end"',
]


@st.composite
def assignments(draw):
    designator = draw(st.sampled_from([*ROOM, *OTHERS]))
    if designator in OTHERS:
        return designator
    left, items = ROOM[designator], []
    while left:
        count = draw(st.integers(1, left))
        number = draw(st.sampled_from(["1", "-2.5", "3.d0", "+.4E1", "5.0-1", "6.", "7e0", ""]))
        items.append(number if count == 1 else f"{count}*{number}")
        left -= count
    return designator + draw(st.sampled_from(["=", " = "])) + ", ".join(items)


@settings(max_examples=300)
@given(
    st.lists(assignments(), min_size=1, max_size=5),
    st.sampled_from(["\n", ", ", ",\n ", " ! s = 9 / v\n", "\n\n"]),
    st.sampled_from(["", "Made on day 3\n", "! &p s=8 /\n"]),
    st.sampled_from(["/\n", "/ version 2\ns = 7.5\n", "&end\n"]),
)
def test_against_gfortran(gfortran, lines, gap, before, end):
    text = f"{before}&p\n{gap.join(lines)}\n{end}"
    try:
        ours = {entry.name: entry.numbers.tolist() for entry in entries(text.encode())}
    except ValueError:
        event("refused")
        return
    assert gfortran(text) in (ours, None)


@pytest.mark.parametrize(
    ("content", "numbers"),
    [
        ("&p | v(2) = 2.5 | v(1) = 1.5 | s = 3.5 | /", [1.5, 2.5, 3.5]),
        ("&p | v = 1.5, 2.5 | flag = T | z(0:) = 3.5, 4.5 | /", [1.5, 2.5, 3.5, 4.5]),
        ("&p | s = 1.5 | v = 2.5 | s = 3.5 | /", [3.5, 2.5]),
        ("&p | v(1:3) = 1.5, 2.5, 3.5 | /", [1.5, 2.5, 3.5]),
        ("&p | s = 1 | v = 2 | a = 3 | /", [1, 2, 3]),
        ("&P | Q(2)%K= 3.0 , | Q(1)%K= 1.0 , | Q(1)%M= 2.0 , | Q(2)%M= 4.0 , | /", [1, 2, 3, 4]),
        ("&p | s=1.5 | v=2.5 | / | s=7.5", [1.5, 2.5]),
        ("&p | v=3*0.5 | v(2)=1.5 | / version 2", [0.5, 1.5, 0.5]),
        ("&p a(1,1)=1, a(1,2)=3, a(2,1)=2, a(2,2)=4 /", [1, 2, 3, 4]),
        ("Step 3 | &p | s=1.5!first | word='v=2/' | /", [1.5]),
        ("&p v = 1,,3, v(2) = 2 /", [1, 2, 3]),
    ],
)
def test_what_is_read(gfortran, content, numbers):
    assert parse(content) == parse(content, len(numbers)) == numbers
    truth = gfortran(content.replace(" | ", "\n") + "\n")
    assert sorted(value for row in truth.values() for value in row) == sorted(numbers)


@pytest.mark.parametrize(
    ("content", "size", "numbers"),
    [
        (
            "# MITgcm |  &PARM01 |  tRef=2*20., | # old=3. |  on=.TRUE., |  &"
            " |  &PARM02 |  e=1.E-7, |  &",
            None,
            [20, 20, 1e-7],
        ),
        ("&P | X= 1,5 ; 2,5 ; | /", None, [1.5, 2.5]),
        ("&a x=1.5 / | &b x=2.5 /", None, [1.5, 2.5]),
        ("&P | N=2, | G= 1.5, 2.5, | /", None, [2, 1.5, 2.5]),
        ("&P | N=2, | G= 1.5, 2.5, | /", 2, [1.5, 2.5]),
        ("$p x = Infinity, -inf $end", None, [float("inf"), float("-inf")]),
    ],
)
def test_other_dialects(content, size, numbers):
    assert parse(content, size) == numbers


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("&p | drag = | visc = 2.5 | /", "line 2, drag has no value"),
        ("&p v = 1,,3 /", "v has elements with no value"),
        ("&p v(1) = 1, v(3) = 3 /", "v has elements with no value"),
        ("&p v(1:3) = 1, 2 /", "2 values for a section of 3"),
        ("&p a = 4*1, a(1,2) = 3 /", "two shapes"),
        ("&p a(:,:) = 4*1 /", "only its declaration"),
        ("&p z = 3*1, z(0) = 2 /", "first is not 1"),
        ("&p c = (1.0, 2.0) /", "not a number"),
        ("&p s = 1 / | &p s = 2 /", "a second time"),
        ("&p s = 1, word = 'a /", "never closed"),
        ("&p v = 1, T /", "beside words"),
        ("&p flag = T /", "no number"),
    ],
)
def test_what_is_refused(content, cause):
    with pytest.raises(ValueError, match=cause):
        parse(content)


@pytest.mark.parametrize("unit", ["a", "a(", "a%", " ", "'", "&a ", "!", "1,", "t", "a(1)", "\n"])
def test_a_long_run_of_anything_takes_linear_time(unit):
    with pytest.raises(ValueError, match=r"number|quote"):
        parse("&p x = 2 " + unit * 50_000 + "\nq", 7)
