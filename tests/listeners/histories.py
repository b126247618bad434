"""The history of a run."""

import modulopt as mo
from tests.problems import R0, rosenbrock


def history_of(kind=mo.M1QN3, problem=(rosenbrock, R0), **settings):
    history = mo.History()
    return history, kind(listeners=[history], **settings).minimize(*problem)
