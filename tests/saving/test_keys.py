"""A saved format is a stated list of keys."""

import pytest
from attrs import define

import modulopt as mo
from modulopt.saving.codec import Codec, record
from modulopt.saving.container import Container


@define
class Before:
    step: float


@define
class After:
    length: float
    tries: int = 3


def test_renaming_a_class_and_a_field_leaves_the_format_alone():
    saved = Codec([record(Before, "Bracket", "step")]).encode(Before(0.5), [])
    assert saved == {"record": "Bracket", "fields": {"step": 0.5}}
    later = Codec([record(After, "Bracket", "step=length tries")])
    assert later.decode(saved, None) == After(0.5, 3)


def test_a_field_must_be_stated():
    with pytest.raises(AssertionError, match="unstated"):
        record(After, "Bracket", "length")


def test_a_retired_key_is_passed_over_and_an_unknown_one_refused():
    saved = {"record": "Bracket", "fields": {"step": 0.5, "width": 2}}
    assert (
        Codec([record(Before, "Bracket", "step", retired="width")]).decode(saved, None).step == 0.5
    )
    with pytest.raises(ValueError, match="width"):
        Codec([record(Before, "Bracket", "step")]).decode(saved, None)


def test_a_save_names_the_release_that_wrote_it(tmp_path):
    mo.M1QN3().start([1.0]).save(tmp_path / "save")
    with Container(tmp_path / "save") as file:
        assert file.header["release"] == mo.__version__
