"""Unit commitment: from the Lagrangian bound to a schedule, with one model for each power plant.

Run it as ``python -m examples.unit_commitment FILE``. It needs the sums and plot extras.
"""

import argparse
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import modulopt as mo


class Fleet:
    """Plants that are off, or on between a floor and a top, and that cost something to start."""

    def __init__(self, plants: int, hours: int) -> None:
        rng = np.random.default_rng(0)
        self.fuel = np.sort(rng.uniform(15, 60, (plants, 1)), axis=0)  # for a MWh
        self.top = rng.uniform(50, 400, (plants, 1))
        self.floor, self.idling = 0.4 * self.top, 4 * self.top
        self.start = (self.top * rng.uniform(10, 60, (plants, 1))).ravel()
        daily = 0.6 - 0.25 * np.cos(np.arange(hours) * np.pi / 12) + rng.normal(0, 0.02, hours)
        self.demand = self.top.sum() * daily
        self.schedules: list[Any] = []

    def respond(self, prices: Any) -> tuple[Any, Any]:
        """Each plant's greatest profit at these prices, and its output, by dynamic programming."""
        output = np.where(prices > self.fuel, self.top, self.floor)
        hourly = (prices - self.fuel) * output - self.idling
        off = on = np.zeros(len(output))  # the profit to come, by the state in the hour before
        runs = np.zeros((2, *output.shape), bool)
        for t in reversed(range(prices.size)):
            running = on + hourly[:, t]
            runs[:, :, t] = running - self.start > off, running > off
            off, on = np.maximum(running - self.start, off), np.maximum(running, off)
        state = np.zeros(len(output), bool)
        for t in range(prices.size):
            state = np.where(state, runs[1, :, t], runs[0, :, t])
            output[:, t] *= state
        return off, output

    def negated_dual(self, prices: Any) -> tuple[Any, Any]:
        """One term for each plant, and a last one for the demand."""
        profits, output = self.respond(prices)
        self.schedules.append(output)
        return np.append(profits, -prices @ self.demand), np.vstack([output, -self.demand])

    def dispatch(self, on: Any) -> Any:
        """The cheapest outputs of the plants that are on."""
        room, left = on * (self.top - self.floor), self.demand - (on * self.floor).sum(axis=0)
        return on * self.floor + np.clip(left - (room.cumsum(axis=0) - room), 0, room)

    def cost(self, output: Any) -> float:
        on = 1.0 * (output > 0)
        starts = (np.diff(on, prepend=0) > 0).sum(axis=1)
        return float((self.fuel * output + self.idling * on).sum() + self.start @ starts)


def main(path: str, plants: int = 30, hours: int = 48) -> tuple[Fleet, mo.BundleResult, Any, Any]:
    fleet, history = Fleet(plants, hours), mo.History()
    solver = mo.N1CV2(model=mo.Disaggregated(), listeners=[history])
    result = solver.minimize(fleet.negated_dual, np.zeros(hours))

    # Each plant's mean schedule. Together they meet the demand, but a few are only partly on.
    weights, schedules = result.weights[:-1], np.array(fleet.schedules)
    mean = np.einsum("ks,skt->kt", weights, schedules)
    share_on = np.einsum("ks,skt->kt", weights, schedules > 0)
    # Keep on what is mostly on, and as many of the others as the demand needs.
    order = np.argsort(-share_on.round(3), axis=0, kind="stable")
    tops = fleet.top.ravel()[order]
    needed = np.take_along_axis(tops.cumsum(axis=0) - tops < fleet.demand, order.argsort(axis=0), 0)
    schedule = fleet.dispatch(needed | (share_on > 0.5))
    bound, cost = -result.f, fleet.cost(schedule)
    print(f"After {result.simulations} calls, no schedule costs less than {bound:.0f}.")
    print(f"The one recovered costs {cost:.0f}, which is {cost / bound - 1:.2%} more.")

    figure = Figure(figsize=(13, 3.6), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    columns = history.columns()
    left.semilogy(columns["simulations"], 1 + columns["f"] / cost)
    left.set(title="The bound", xlabel="calls", ylabel="gap to the schedule's cost")
    middle.imshow(share_on, cmap="Greys", aspect="auto", origin="lower")
    middle.set(title="Recovered commitment", xlabel="hour", ylabel="plant, by fuel cost")
    right.stackplot(np.arange(hours), schedule, step="mid")
    right.step(np.arange(hours), fleet.demand, "k", where="mid", label="demand")
    right.set(title="The schedule", xlabel="hour", ylabel="MW")
    right.legend()
    figure.savefig(path, dpi=80)
    return fleet, result, mean, schedule


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Unit commitment by Lagrangian relaxation")
    parser.add_argument("file", help="where to write the picture")
    main(parser.parse_args().file)
