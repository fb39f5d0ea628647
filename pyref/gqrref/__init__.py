"""The reference: stable least-squares testing by generalized QR, in NumPy and SciPy."""

from .adaptation import dia
from .constraints import constraint_tests
from .detectability import reliability, w_correlation
from .detection import glr, snoop, uncorrelated_residuals
from .distributions import (
    b_method_alpha,
    critical_value,
    extreme_critical_value,
    noncentrality,
    power,
)
from .errors import (
    InconsistentError,
    LimitError,
    ModelError,
    NoiseError,
    NotFiniteError,
    RangeError,
    RankError,
    UntestableError,
)
from .hypotheses import SharedBias
from .integrity import protection
from .model import Model
from .precision import covariance
from .results import (
    ConstraintResult,
    Covariance,
    DiaResult,
    DiaStep,
    GlrResult,
    ProtectionResult,
    Reliability,
    SnoopResult,
    TestResult,
    UpdateResult,
)
from .sequential import Sequential
from .threats import Threats

__all__ = [
    "ConstraintResult",
    "Covariance",
    "DiaResult",
    "DiaStep",
    "GlrResult",
    "InconsistentError",
    "LimitError",
    "Model",
    "ModelError",
    "NoiseError",
    "NotFiniteError",
    "ProtectionResult",
    "RangeError",
    "RankError",
    "Reliability",
    "Sequential",
    "SharedBias",
    "SnoopResult",
    "TestResult",
    "Threats",
    "UntestableError",
    "UpdateResult",
    "b_method_alpha",
    "constraint_tests",
    "covariance",
    "critical_value",
    "dia",
    "extreme_critical_value",
    "glr",
    "noncentrality",
    "power",
    "protection",
    "reliability",
    "snoop",
    "uncorrelated_residuals",
    "w_correlation",
]
