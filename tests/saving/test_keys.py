"""A saved format is a stated list of keys."""

import pytest
from attrs import define

from modulopt.saving.codec import Codec, record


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
