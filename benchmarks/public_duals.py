"""Duals of public instances, whose files are in the folder that MODULOPT_DATA names.

docs/references.md says whose they are. Each dual is negated, and comes with its least known value.
"""

import json
from typing import Any

import numpy as np

from benchmarks.dual_problems import Dual, assignment_dual
from benchmarks.network_design import Network, dual_of
from benchmarks.nonsmooth_problems import DATA
from benchmarks.timing import Array

CANAD = {
    "r10.5": -386228.66,
    "r13.8": -422530.92,
    "r14.5": -815230.90,
    "c33": -422853.26,
    "c37": -91298.54,
    "c49": -53022.79,
}
_ASSIGNMENT = -12425.61
# By the hours. N1CV2 certifies each to 1e-7, with Disaggregated() and without.
_UNIT_COMMITMENT = {24: -482641.82, 48: -1165015.92}


def canad(name: str) -> Dual:
    nodes, arcs, _, *numbers = map(float, (DATA / f"{name}.dow").read_text().split()[1:])
    tail, head, cost, capacity, charge, *_ = np.reshape(numbers[: 7 * int(arcs)], (-1, 7)).T
    source, sink, demand = np.reshape(numbers[7 * int(arcs) :], (-1, 3)).T
    network = Network(
        nodes=int(nodes),
        tail=tail.astype(int) - 1,
        head=head.astype(int) - 1,
        cost=cost,
        capacity=capacity,
        charge=charge,
        source=source.astype(int) - 1,
        sink=sink.astype(int) - 1,
        demand=demand,
    )
    return dual_of(network, lambda: CANAD[name])


def assignment() -> Dual:
    agents, jobs, *numbers = map(int, (DATA / "gap-d10200.txt").read_text().split())
    cost, weight = np.reshape(numbers[:-agents], (2, agents, jobs))
    dual = assignment_dual(cost.astype(float), weight, np.array(numbers[-agents:]))
    return Dual(dual.x0, None, dual.components, lambda: _ASSIGNMENT)


def unit_commitment(hours: int) -> Dual:
    """x prices each hour's demand, and then its reserve.

    Units keep their least times up and down. Ramps are left out, and every start is a hot one.
    """
    case = json.loads((DATA / "rts_gmlc-2020-01-27.json").read_text())
    units = list(case["thermal_generators"].values())
    needs = np.append(case["demand"][:hours], case["reserves"][:hours])
    least_free, most_free = (
        np.sum([unit[side][:hours] for unit in case["renewable_generators"].values()], axis=0)
        for side in ("power_output_minimum", "power_output_maximum")
    )
    curves = [[(p["mw"], p["cost"]) for p in unit["piecewise_production"]] for unit in units]
    longest = max(map(len, curves))
    padded = [curve + (longest - len(curve)) * curve[-1:] for curve in curves]
    power, cost = np.moveaxis(np.array(padded), 2, 0)  # of each unit, at each corner of its curve
    spare = power[:, -1:] - power

    def components(x: Array) -> tuple[Array, Array]:
        price, reserve_price = x.reshape(2, hours)
        losses = cost[..., None] - power[..., None] * price - spare[..., None] * reserve_price
        corner = losses.argmin(axis=1)
        schedules = [_schedule(*each) for each in zip(units, losses.min(axis=1), strict=True)]
        is_on = np.array([hours_on for _, hours_on in schedules])
        offers = [np.take_along_axis(offer, corner, axis=1) * is_on for offer in (power, spare)]
        rest = np.append(np.where(price > 0, most_free, least_free), np.zeros(hours)) - needs
        profits = [-loss for loss, _ in schedules]
        return np.append(profits, rest @ x), np.vstack([np.hstack(offers), rest])

    lower = np.repeat([-np.inf, 0.0], hours)
    return Dual(np.zeros(2 * hours), (lower, np.inf), components, lambda: _UNIT_COMMITMENT[hours])


def _schedule(unit: Any, losses: Array) -> tuple[float, Array]:
    """The least loss of one unit, and its hours on, by dynamic programming from the last hour."""
    hours = losses.size
    if unit["must_run"]:
        return float(losses.sum()), np.ones(hours, bool)
    up = unit["time_up_minimum"]
    down = unit["time_down_minimum"]
    so_far = [0.0, *losses.cumsum().tolist()]
    # From each hour on, for a unit that is off or on, and free to switch.
    if_off = [0.0] * (hours + 1)
    if_on = [0.0] * (hours + 1)
    for t in reversed(range(hours)):
        free = min(t + up, hours)
        started = unit["startup"][0]["cost"] + so_far[free] - so_far[t] + if_on[free]
        if_off[t] = min(if_off[t + 1], started)
        if_on[t] = min(so_far[t + 1] - so_far[t] + if_on[t + 1], if_off[min(t + down, hours)])
    is_on = np.zeros(hours, bool)
    running = bool(unit["unit_on_t0"])
    least = if_on[0] if running else if_off[0]
    t = 0
    while t < hours:
        switches = (
            if_on[t] == if_off[min(t + down, hours)] if running else if_off[t] < if_off[t + 1]
        )
        running ^= switches
        span = (up if running else down) if switches else 1
        is_on[t : t + span] = running
        t += span
    return least, is_on
