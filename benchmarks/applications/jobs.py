"""The list of jobs, and the score of each over its instances."""

import importlib
import importlib.util
from collections import Counter
from statistics import geometric_mean
from typing import Any, NamedTuple

from benchmarks.applications.comparison import OURS, Comparison
from benchmarks.nonsmooth_problems import DATA


class Job(NamedTuple):
    title: str
    function: str  # which yields a Comparison for each instance
    packages: tuple[str, ...] = ()
    data: str = ""  # a file that stands for those that it needs
    quick: bool = True  # all such jobs install and finish within two minutes

    def obstacle(self) -> str:
        """Why it cannot run here, if it cannot."""
        if missing := [name for name in self.packages if not importlib.util.find_spec(name)]:
            return f"{' and '.join(missing)} must be installed"
        if self.data and not (DATA / self.data).exists():
            return f"{self.data} is not in the folder that MODULOPT_DATA names"
        return ""

    def score(self) -> dict[str, Any]:
        module, _, name = self.function.partition(".")
        instances = getattr(importlib.import_module(f"benchmarks.applications.{module}"), name)
        return _score(list(instances()))


_TORCH = "torch", "deepwave"
JOBS = (
    Job("ASE: relaxations", "relaxations.clean", ("ase",)),
    Job("ASE: relaxations with noise", "relaxations.noisy", ("ase",)),
    Job("deepwave: seismic inversion", "seismic.plain", _TORCH, quick=False),
    Job("deepwave: with a smoother", "seismic.smoothed", _TORCH, quick=False),
    Job("scikit-learn: Gaussian processes", "gaussian_processes.regressions", ("sklearn",)),
    Job("statsmodels: likelihoods", "likelihoods.fits", ("statsmodels",)),
    Job("Equinox: networks", "networks.fits", ("equinox", "optax"), quick=False),
    Job("PyTorch: a frozen layer", "fine_tuning.classifiers", ("torch", "sklearn"), quick=False),
    Job("4D-Var with an approximate adjoint", "assimilation.windows"),
    Job("Tomography with positivity", "tomography.scans"),
    Job("pyMOTO: beams of a given volume", "designs.beams", ("pymoto", "nlopt"), quick=False),
    Job("CasADi: single shooting", "shooting.controls", ("casadi",), quick=False),
    Job("Network design duals", "duals.network_design", data="c49.dow", quick=False),
    Job("Assignment dual", "duals.assignment", data="gap-d10200.txt"),
    Job("Unit commitment duals", "duals.unit_commitment", data="rts_gmlc-2020-01-27.json"),
)


def _score(comparisons: list[Comparison]) -> dict[str, Any]:
    """Counts are geometric means, over the instances in which that optimiser got there."""
    reached = {}
    for name in comparisons[0].reached:
        counts = [count for c in comparisons if (count := c.reached[name]) is not None]
        mean = round(geometric_mean(counts), 1) if counts else None
        reached[name] = {"simulations": mean, "missed": len(comparisons) - len(counts)}
    return {
        "instances": len(comparisons),
        "ours": reached.pop(OURS),
        "peers": reached,
        "to_the_end": round(geometric_mean(c.simulations for c in comparisons), 1),
        "statuses": dict(Counter(c.status for c in comparisons)),
        "false_statuses": sum(not c.is_true for c in comparisons),
        "own_seconds": round(sum(c.seconds for c in comparisons) / len(comparisons), 2),
    }
