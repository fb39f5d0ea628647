"""Numerically stable fault detection for least squares, as allocation-free C."""

import importlib
from typing import TYPE_CHECKING, Any

from .errors import InputError, SpecError, ToolError

if TYPE_CHECKING:
    from .api import (
        Batch,
        FilterStudy,
        Kernel,
        Spec,
        Status,
        build,
        generate,
        pattern_of,
        read_log,
        read_model,
        study,
        verify,
    )

__version__ = "0.3.0"
__all__ = [
    "Batch",
    "FilterStudy",
    "InputError",
    "Kernel",
    "Spec",
    "SpecError",
    "Status",
    "ToolError",
    "build",
    "generate",
    "pattern_of",
    "read_log",
    "read_model",
    "study",
    "verify",
]


def __getattr__(name: str) -> Any:
    """The interface is imported on first use, so that `gqrgen --help` does not wait for NumPy."""
    if name not in __all__:
        raise AttributeError(f"module 'gqrgen' has no attribute {name!r}")
    return getattr(importlib.import_module(".api", __name__), name)


def __dir__() -> list[str]:
    return __all__
