import numpy as np
import pytest
from hypothesis import settings

import modulopt as mo
from tests import problems

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _names_for_docstrings(doctest_namespace, request):
    doctest_namespace.update(np=np, mo=mo, rosenbrock=problems.rosenbrock)
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("in_scratch")
