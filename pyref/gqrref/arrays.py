"""Checked conversion of user input, and norms that neither overflow nor underflow."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import ModelError, NotFiniteError

Array = NDArray[np.float64]
ROUNDOFF = 2.0**-53


def real_array(name: str, value: ArrayLike) -> Array:
    """Copy `value` to a float64 array whose entries are all finite."""
    try:
        if np.ma.is_masked(value):
            raise TypeError("some entries are masked")
        if np.iscomplexobj(value):
            raise TypeError("it is complex")
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise ModelError(f"{name} is not a rectangular array of real numbers: {error}") from None
    if not np.isfinite(array).all():
        raise NotFiniteError(f"{first_entry(name, array, ~np.isfinite(array))}; it must be finite")
    return array


def first_entry(name: str, array: Array, mask: NDArray[np.bool_]) -> str:
    """Describe the first entry of `array` that `mask` selects, for an error message."""
    index = tuple(np.argwhere(mask)[0])
    place = ", ".join(f"{axis} {i}" for axis, i in zip(("row", "column"), index, strict=False))
    return f"{name} is {array[index]:g}" + (f" in {place}" if place else "")


def vector(name: str, value: ArrayLike, length: int) -> Array:
    """A finite vector of the given length, from a flat array, a row or a column."""
    array = real_array(name, value)
    if array.size != length or sum(size != 1 for size in array.shape) > 1:
        raise ModelError(f"{name} has shape {array.shape}; expected {length} values, one a row")
    return array.reshape(length)


def columns(name: str, value: ArrayLike, rows: int) -> Array:
    """A finite matrix with the given number of rows. A flat array is one column."""
    array = real_array(name, value)
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or array.shape[0] != rows:
        raise ModelError(f"{name} has shape {array.shape}; expected {rows} rows, as A has")
    return array


def fault_matrix(C: ArrayLike, rows: int) -> Array:
    """The matrix of an alternative hypothesis."""
    array = columns("C", C, rows)
    if array.shape[1] == 0:
        raise ModelError("C has no columns, so it describes no alternative")
    return array


def norms(matrix: Array, axis: int) -> Array:
    """Euclidean norms along an axis, safe over the whole exponent range."""
    _, exponent = np.frexp(np.abs(matrix).max(axis=axis, initial=0.0, keepdims=True))
    scaled = np.linalg.norm(np.ldexp(matrix, -exponent), axis=axis, keepdims=True)
    return np.asarray(np.ldexp(scaled, exponent).squeeze(axis))


def unit_columns(rows: int, indices: Any) -> Array:
    """The chosen columns of the identity matrix."""
    result = np.zeros((rows, len(indices)))
    result[indices, np.arange(len(indices))] = 1.0
    return result
