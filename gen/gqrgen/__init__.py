"""Numerically stable fault detection for least squares, as allocation-free C."""

import importlib
from typing import TYPE_CHECKING, Any

from .errors import InputError, SpecError, ToolError

if TYPE_CHECKING:
    from .codes import Status
    from .files.logs import read_log
    from .files.models import read_model
    from .firmware.verification import verify
    from .host.batch import Batch
    from .host.kernel import Kernel, build
    from .output import generate
    from .spec import Spec
    from .studies.assessment import study

__version__ = "0.1.0"
__all__ = [
    "Batch",
    "InputError",
    "Kernel",
    "Spec",
    "SpecError",
    "Status",
    "ToolError",
    "build",
    "generate",
    "read_log",
    "read_model",
    "study",
    "verify",
]

# Imported on first use, so that `gqrgen --help` does not wait for NumPy.
_HOMES = {
    "Batch": "host.batch",
    "Kernel": "host.kernel",
    "Spec": "spec",
    "Status": "codes",
    "build": "host.kernel",
    "generate": "output",
    "read_log": "files.logs",
    "read_model": "files.models",
    "study": "studies.assessment",
    "verify": "firmware.verification",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gqrgen' has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
