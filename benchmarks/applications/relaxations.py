"""Clusters and surfaces in ASE's EMT potential, relaxed until no atom's force exceeds a limit."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from ase.build import add_adsorbate, fcc111
from ase.calculators.emt import EMT
from ase.cluster import Icosahedron, Octahedron
from ase.constraints import FixAtoms
from ase.optimize import BFGS, LBFGS

from benchmarks.applications.comparison import OURS, Comparison, Trace, compare
from benchmarks.applications.recipes import recipe

LARGEST_FORCE = 0.01  # eV/Å
ENERGY_NOISE = 1e-3  # eV, as an unconverged self-consistent field leaves
FORCE_NOISE = 3e-4


class Watched(EMT):  # type: ignore[misc]
    """Notes the largest true force on a free atom, and then adds any noise."""

    def __init__(self, trace: Trace, rng: np.random.Generator | None) -> None:
        super().__init__()
        self._trace = trace
        self._rng = rng

    def calculate(self, atoms: Any, *arguments: Any) -> None:
        super().calculate(atoms, *arguments)
        forces = self.results["forces"].copy()
        for constraint in atoms.constraints:
            constraint.adjust_forces(atoms, forces)
        self._trace.append(float(np.linalg.norm(forces, axis=1).max()))
        if self._rng is not None:
            self.results["energy"] += ENERGY_NOISE * self._rng.normal()
            self.results["free_energy"] = self.results["energy"]
            self.results["forces"] += FORCE_NOISE * self._rng.normal(size=forces.shape)


def _surface() -> Any:
    slab = fcc111("Pt", (3, 3, 3), vacuum=8)
    add_adsorbate(slab, "O", 1.6, "fcc")
    slab.set_constraint(FixAtoms(range(9)))
    return slab


def _relaxed(atoms: Any, seed: int, noisy: bool) -> Comparison:
    atoms.rattle(0.1, seed)
    traces = {name: Trace() for name in (OURS, "ASE's BFGS", "ASE's LBFGS")}

    def fresh(trace: Trace) -> Any:
        copy = atoms.copy()
        copy.calc = Watched(trace, np.random.default_rng(seed) if noisy else None)
        return copy

    for name, peer in ("ASE's BFGS", BFGS), ("ASE's LBFGS", LBFGS):
        peer(fresh(traces[name]), logfile=None).run(fmax=LARGEST_FORCE, steps=300)
    ours = fresh(traces[OURS])
    result = recipe("relax")(ours, LARGEST_FORCE)

    def is_good() -> bool:
        """A floor only says that the energy shows no more, which noise may make true."""
        ours.calc = Watched(last := Trace(), None)
        energy = ours.get_potential_energy()
        BFGS(ours, logfile=None).run(fmax=LARGEST_FORCE / 10, steps=100)
        left = energy - ours.get_potential_energy()
        return bool(last[0] <= LARGEST_FORCE or (not result.success and left < 10 * ENERGY_NOISE))

    return compare(traces, LARGEST_FORCE, result, is_good, exact=not noisy)


def clean(noisy: bool = False) -> Iterator[Comparison]:
    for seed in range(3):
        for atoms in Icosahedron("Cu", 2), Icosahedron("Ag", 3), Octahedron("Au", 4, 1), _surface():
            yield _relaxed(atoms, seed, noisy)


def noisy() -> Iterator[Comparison]:
    return clean(noisy=True)
