"""The Held-Karp lower bound on a travelling salesman's tour, and the fractional tour behind it.

A tour is a 1-tree (a tree on the cities but the first, plus two edges to that one) in which every
city has degree 2. Pricing the degrees leaves a cheapest 1-tree, which is easy, and the best prices
give the bound. The mean of the 1-trees met on the way, by the result's weights, has degree 2
everywhere and costs as much as the bound: it solves the linear relaxation.
"""

import argparse

import numpy as np
from numpy.typing import NDArray

import modulopt as mo

Array = NDArray[np.float64]
Edges = NDArray[np.intp]


def distances(cities: int, seed: int) -> Array:
    places = np.random.default_rng(seed).uniform(0, 100, (cities, 2))
    return np.asarray(np.linalg.norm(places[:, None] - places, axis=2))


def one_tree(costs: Array) -> Edges:
    """The edges of a cheapest 1-tree, by Prim's algorithm."""
    edges = [(0, int(city)) for city in 1 + np.argsort(costs[0, 1:])[:2]]
    outside = np.arange(len(costs)) > 1
    reach, parent = costs[1].copy(), np.ones(len(costs), int)
    while outside.any():
        city = int(np.where(outside, reach, np.inf).argmin())
        edges.append((int(parent[city]), city))
        outside[city] = False
        closer = costs[city] < reach
        reach[closer], parent[closer] = costs[city, closer], city
    return np.array(edges)


def main(cities: int, seed: int) -> tuple[mo.Result, Array]:
    costs, trees = distances(cities, seed), []

    def negated_bound(prices: Array) -> tuple[float, Array]:
        edges = one_tree(costs + prices + prices[:, None])
        trees.append(edges)
        excess = np.bincount(edges.ravel()).astype(np.float64) - 2
        return float(-costs[*edges.T].sum() - prices @ excess), -excess

    result = mo.N1CV2().minimize(negated_bound, np.zeros(cities))
    assert isinstance(result, mo.BundleResult)
    tour = np.zeros_like(costs)
    for weight, edges in zip(result.weights, trees, strict=True):
        tour[*edges.T] += weight
    tour += tour.T

    fractional = np.count_nonzero((tour > 1e-6) & (tour < 1 - 1e-6)) // 2
    print(f"Held-Karp bound: {-result.f:.6f} ({result.status.name}, {result.simulations} 1-trees)")
    print(f"fractional tour: {np.sum(costs * tour) / 2:.6f}, with {fractional} fractional edges")
    print(f"its degrees are 2 to within {np.abs(tour.sum(axis=1) - 2).max():.1e}")
    return result, tour


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="The Held-Karp bound of a random instance")
    parser.add_argument("--cities", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    main(**vars(parser.parse_args()))
