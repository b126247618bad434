"""What the stopping test keeps of x0, and of the way from there."""

import math

import numpy as np
from attrs import define

from modulopt._arrays import Vector


@define
class Trail:
    initial_f: float = math.inf
    first_change: float = 0.0  # in f, at the first trial that changed it
    first_length: float = math.nan  # of the first step
    max_subgradient_norm: float = 0.0  # at a centre
    largest_entries: Vector | None = None  # each |gᵢ|, over all simulations
    curved: bool = False  # some trial has shown that f bends upwards

    def begin(self, f: float, first_length: float, g: Vector | None) -> None:
        """`g` is None where its entries mean nothing by themselves."""
        self.initial_f = f
        self.first_length = first_length
        self.largest_entries = None if g is None else abs(g)

    def inherit(self, initial_f: float, subgradient_norm: float, entries: Vector | None) -> None:
        """Go on as part of the run that gave a warm start."""
        self.initial_f = max(initial_f, self.initial_f)
        self.note_centre(subgradient_norm)
        if entries is not None:
            self._note_entries(entries)

    def note_centre(self, subgradient_norm: float) -> None:
        self.max_subgradient_norm = max(self.max_subgradient_norm, subgradient_norm)

    def note_trial(self, change: float, g: Vector, bends: bool) -> None:
        self.first_change = self.first_change or abs(change)
        self.curved |= bends
        self._note_entries(g)

    def _note_entries(self, g: Vector) -> None:
        if self.largest_entries is not None:
            np.maximum(self.largest_entries, abs(g), out=self.largest_entries)
