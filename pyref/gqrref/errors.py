"""What is raised when a model cannot be solved."""

from collections.abc import Iterable

_MOST_NAMED = 8


def numbered(noun: str, numbers: Iterable[object]) -> str:
    """For a message, as in "row 3" and "rows 3, 5". Of many, the first few."""
    words = [str(number) for number in numbers]
    more = f" and {len(words) - _MOST_NAMED} more" * (len(words) > _MOST_NAMED)
    return f"{noun}{'s' * (len(words) != 1)} {', '.join(words[:_MOST_NAMED])}{more}"


class ModelError(ValueError):
    """The model or its data cannot be solved. The message names the cause and the place."""


class NotFiniteError(ModelError):
    """An input holds NaN or infinity."""


class NoiseError(ModelError):
    """The noise is no covariance, or is of a kind that this kernel was not generated for."""


class RankError(ModelError):
    """Columns of A, or of [A C], depend on each other up to rounding."""


class InconsistentError(ModelError):
    """Noise-free information contradicts itself, and no hypothesis explains it."""


class UntestableError(ModelError):
    """The model has no redundancy, so there is nothing to test."""


class RangeError(ModelError):
    """A value, or a ratio of values, does not fit the floating-point format."""


class LimitError(ModelError):
    """The problem is larger than the reference or the kernel takes."""
