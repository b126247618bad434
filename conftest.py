import hashlib

import numpy as np
import pytest
from hypothesis import settings

import modulopt as mo
from tests import problems

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")

PARTS = 4


def pytest_addoption(parser):
    meaning = f"from 0 to {PARTS - 1}: run that part of each sweep, and nothing that is slow"
    parser.addoption("--part", type=int, choices=range(PARTS), help=meaning)
    meaning = "with --part: take every test with cases for a sweep, and skip those marked `once`"
    parser.addoption("--repeat", action="store_true", help=meaning)


def pytest_collection_modifyitems(config, items):
    if (part := config.getoption("--part")) is None:
        return
    repeats = config.getoption("--repeat")

    def is_wanted(item):
        marks = {mark.name for mark in item.iter_markers()}
        if "slow" in marks or (repeats and "once" in marks):
            return False
        is_sweep = "sweep" in marks or (repeats and "parametrize" in marks)
        return not is_sweep or hashlib.md5(item.nodeid.encode()).digest()[0] % PARTS == part

    config.hook.pytest_deselected(items=[item for item in items if not is_wanted(item)])
    items[:] = filter(is_wanted, items)


@pytest.fixture
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _names_for_docstrings(doctest_namespace, request):
    doctest_namespace.update(np=np, mo=mo, rosenbrock=problems.rosenbrock)
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("in_scratch")
