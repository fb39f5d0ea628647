"""The reference: stable least-squares testing by generalized QR, in NumPy and SciPy.

Equation numbers are those of Chang, Paige and Tiberius (2005). "Terms" in docs/method.md defines
the few words that have a sense of their own here, such as check, slack and heavy row.
"""

from .adaptation.hypotheses import SharedBias
from .adaptation.prepared import Prepared, prepare
from .adaptation.procedure import dia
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
from .filtering.sequential import Sequential
from .integrity.levels import protection
from .integrity.threats import Threats
from .models.model import Model
from .monitoring.channels import Channel
from .monitoring.monitor import Monitor
from .results import (
    ConstraintResult,
    Covariance,
    DiaResult,
    DiaStep,
    GlrResult,
    MonitorResult,
    MonitorUpdateResult,
    ProtectionResult,
    Reliability,
    SnoopResult,
    TestResult,
    UpdateResult,
    UpdateTest,
)
from .testing.constraint_tests import constraint_tests
from .testing.covariances import covariance
from .testing.likelihood_ratio import glr, snoop, uncorrelated_residuals
from .testing.reliability import reliability, w_correlation

__all__ = [
    "Channel",
    "ConstraintResult",
    "Covariance",
    "DiaResult",
    "DiaStep",
    "GlrResult",
    "InconsistentError",
    "LimitError",
    "Model",
    "ModelError",
    "Monitor",
    "MonitorResult",
    "MonitorUpdateResult",
    "NoiseError",
    "NotFiniteError",
    "Prepared",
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
    "UpdateTest",
    "b_method_alpha",
    "constraint_tests",
    "covariance",
    "critical_value",
    "dia",
    "extreme_critical_value",
    "glr",
    "noncentrality",
    "power",
    "prepare",
    "protection",
    "reliability",
    "snoop",
    "uncorrelated_residuals",
    "w_correlation",
]
