"""The recorded runs of the Fortran codes, and their problems."""

import json
from pathlib import Path

import pytest

from tests import problems

TRACES = json.loads((Path(__file__).parent / "data" / "traces.json").read_text())


def traces(solver):
    chosen = [trace for trace in TRACES if trace["solver"] == solver]
    return pytest.mark.parametrize("trace", chosen, ids=lambda trace: trace["problem"])


def problem(trace):
    name = {"rosenbrock": "valleys"}.get(trace["problem"], trace["problem"])
    return getattr(problems, name)(trace["n"])
