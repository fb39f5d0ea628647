"""What is raised when a model cannot be solved."""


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
