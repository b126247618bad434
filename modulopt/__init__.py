"""Limited-memory quasi-Newton and bundle solvers for expensive simulations, in any metric.

The public interface is the names in ``__all__``. The modules behind them may change.
"""

from modulopt._version import __version__ as __version__
from modulopt.bundle.answers.inexact import Inexact
from modulopt.bundle.events import (
    BundleCompressed,
    BundleStep,
    ConvexityViolated,
    CurveTried,
    CutsWeighed,
    CuttingPlaneStep,
    DescentStep,
    NullStep,
)
from modulopt.bundle.metric.learning import AdaptiveProximalMetric
from modulopt.bundle.metric.proximal import ProximalMetric
from modulopt.bundle.models.disaggregated import Disaggregated
from modulopt.bundle.models.pool import CutPool
from modulopt.bundle.result import BundleResult
from modulopt.checks.geometry import GeometryCheck, check_geometry
from modulopt.checks.gradient import GradientCheck, GradientVerdict, check_gradient
from modulopt.constraints.linear import LinearConstraint
from modulopt.constraints.nonlinear import NonlinearConstraint
from modulopt.geometry.base import Basis, InnerProduct
from modulopt.geometry.distributed import Distributed
from modulopt.geometry.metrics import DiagonalMetric, Euclidean, FactoredMetric, MatrixMetric
from modulopt.geometry.space import Space
from modulopt.linesearch.base import Line, LineSearch, Trial, Verdict
from modulopt.linesearch.curve import CurveSearch, CurveTrial, CurveVerdict
from modulopt.linesearch.mlis3 import Mlis3
from modulopt.linesearch.more_thuente import MoreThuente
from modulopt.listeners.checkpoint import Checkpoint
from modulopt.listeners.history import History
from modulopt.listeners.progress import ProgressBar
from modulopt.listeners.writing import IterationTable, LoggingListener
from modulopt.memory.base import Memory
from modulopt.memory.core import CoreMemory, DefaultMemory
from modulopt.memory.disk import DiskMemory
from modulopt.memory.float32 import Float32Memory
from modulopt.posterior.modes import HessianModes, hessian_modes
from modulopt.preconditioners.base import Pair, Preconditioner
from modulopt.preconditioners.diagonal import DiagonalPreconditioner
from modulopt.preconditioners.operator import OperatorPreconditioner
from modulopt.preconditioners.scalar import ScalarPreconditioner
from modulopt.preconditioners.user import UserDiagonal
from modulopt.running.events import (
    Event,
    Finished,
    Iterated,
    Restarted,
    Simulated,
    Started,
    StepTried,
    Updated,
)
from modulopt.running.listener import Listener, on
from modulopt.running.result import InverseHessian, Result
from modulopt.running.run import Run
from modulopt.running.simulator import SimulationFailed, StopOptimization, with_fixed, with_gradient
from modulopt.running.status import Status
from modulopt.solvers.base import Solver
from modulopt.solvers.m1qn3 import M1QN3
from modulopt.solvers.n1cv2 import N1CV2
from modulopt.solvers.va35 import VA35
from modulopt.stopping.base import Iterate, StoppingTest
from modulopt.stopping.gradient import GradientBelow, GradientOverX, GradientReduction
from modulopt.stopping.guarded import Guarded
from modulopt.stopping.stalled import Stalled

__all__ = [
    "M1QN3",
    "N1CV2",
    "VA35",
    "AdaptiveProximalMetric",
    "Basis",
    "BundleCompressed",
    "BundleResult",
    "BundleStep",
    "Checkpoint",
    "ConvexityViolated",
    "CoreMemory",
    "CurveSearch",
    "CurveTrial",
    "CurveTried",
    "CurveVerdict",
    "CutPool",
    "CutsWeighed",
    "CuttingPlaneStep",
    "DefaultMemory",
    "DescentStep",
    "DiagonalMetric",
    "DiagonalPreconditioner",
    "Disaggregated",
    "DiskMemory",
    "Distributed",
    "Euclidean",
    "Event",
    "FactoredMetric",
    "Finished",
    "Float32Memory",
    "GeometryCheck",
    "GradientBelow",
    "GradientCheck",
    "GradientOverX",
    "GradientReduction",
    "GradientVerdict",
    "Guarded",
    "HessianModes",
    "History",
    "Inexact",
    "InnerProduct",
    "InverseHessian",
    "Iterate",
    "Iterated",
    "IterationTable",
    "Line",
    "LineSearch",
    "LinearConstraint",
    "Listener",
    "LoggingListener",
    "MatrixMetric",
    "Memory",
    "Mlis3",
    "MoreThuente",
    "NonlinearConstraint",
    "NullStep",
    "OperatorPreconditioner",
    "Pair",
    "Preconditioner",
    "ProgressBar",
    "ProximalMetric",
    "Restarted",
    "Result",
    "Run",
    "ScalarPreconditioner",
    "Simulated",
    "SimulationFailed",
    "Solver",
    "Space",
    "Stalled",
    "Started",
    "Status",
    "StepTried",
    "StopOptimization",
    "StoppingTest",
    "Trial",
    "Updated",
    "UserDiagonal",
    "Verdict",
    "check_geometry",
    "check_gradient",
    "hessian_modes",
    "on",
    "with_fixed",
    "with_gradient",
]
