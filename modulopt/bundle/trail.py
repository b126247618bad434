"""What the stopping test keeps of x0, and of the way from there."""

import math

import numpy as np
from attrs import Factory, define

from modulopt._arrays import Vector
from modulopt.bundle.models.pool import WarmStartScales


@define
class Trail:
    initial_f: float = math.inf
    first_change: float = 0.0  # in f, at the first trial that changed it
    first_length: float = math.nan  # of the first step
    max_subgradient_norm: float = 0.0  # at a centre
    largest_entries: Vector | None = None  # each |gᵢ|, over all simulations
    curved: bool = False  # some trial has shown that f bends upwards
    restarted_at: float = math.inf  # f at the last restart
    past_f: list[float] = Factory(list)  # at the centres of the last iterations

    def begin(self, f: float, first_length: float, g: Vector | None) -> None:
        """`g` is None where its entries mean nothing by themselves."""
        self.initial_f = f
        self.first_length = first_length
        self.largest_entries = None if g is None else abs(g)

    def inherit(self, scales: WarmStartScales) -> None:
        """Go on as part of the run that gave a warm start."""
        self.initial_f = max(scales.initial_f, self.initial_f)
        self.note_centre(scales.max_subgradient_norm)
        self.curved = scales.curved
        if scales.largest_entries is not None:
            self._note_entries(scales.largest_entries)

    def restart(self, f: float, first_length: float) -> None:
        self.restarted_at = f
        self.first_length = first_length

    def note_centre(self, subgradient_norm: float) -> None:
        self.max_subgradient_norm = max(self.max_subgradient_norm, subgradient_norm)

    def note_iteration(self, f_before: float, kept: int) -> None:
        self.past_f.append(f_before)
        del self.past_f[:-kept]

    def note_trial(self, change: float, g: Vector, bends: bool) -> None:
        self.first_change = self.first_change or abs(change)
        self.curved |= bends
        self._note_entries(g)

    def note_rows(self, normal_sizes: Vector, multipliers: Vector) -> None:
        """A row that has weight stops the descent as a kink would, and takes part in G."""
        self.curved |= bool(multipliers.any())
        self._note_entries(normal_sizes)

    def _note_entries(self, g: Vector) -> None:
        if self.largest_entries is not None:
            np.maximum(self.largest_entries, abs(g), out=self.largest_entries)
