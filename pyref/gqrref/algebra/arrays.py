"""Checked conversion of user input, and norms that neither overflow nor underflow."""

import math
from collections.abc import Iterator, Set
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import LimitError, ModelError, NotFiniteError

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
ROUNDOFF = 2.0**-53
MAX_ENTRIES = 100_000_000


def dense(name: str, value: Any) -> Any:
    """A sparse matrix as an array, and a list of masked arrays as one. Anything else as it is."""
    if hasattr(value, "toarray"):
        if (entries := math.prod(value.shape)) > MAX_ENTRIES:
            raise LimitError(
                f"{name} is sparse, but is taken as dense. It then has {entries:,} entries; "
                f"the limit is {MAX_ENTRIES:,}"
            )
        return value.toarray()
    if hasattr(value, "isna") and hasattr(value, "iloc") and value.isna().to_numpy().any():
        return value.astype(object).mask(value.isna(), np.nan)  # pandas' own NA is no float
    if isinstance(value, list | tuple) and any(map(np.ma.isMaskedArray, value)):
        return np.ma.stack(value)
    return value


def numbers(name: str, value: Any, *, copy: bool = True) -> Array:
    """`value` in float64, with its mask if it has one. The entries are not checked."""
    try:
        value = dense(name, value)
        if np.iscomplexobj(value):
            raise TypeError("it is complex")
        array: Array = (np.array if copy else np.asarray)(value, dtype=np.float64, order="C")
    except LimitError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise ModelError(f"{name} is not a rectangular array of real numbers: {error}") from None
    return np.ma.MaskedArray(array, value.mask) if np.ma.is_masked(value) else array


def finite(name: str, array: Array, unread: Mask | None = None) -> Array:
    """Check what `numbers` gave. The entries that `unread` selects become zeros instead."""
    masked, array = np.ma.getmask(array), np.ma.getdata(array)
    if unread is not None:
        array[unread] = 0.0
    if masked is not np.ma.nomask:
        masked = np.array(masked)
        masked[[] if unread is None else unread] = False
        if masked.any():
            raise ModelError(f"{name} is masked{_place(masked)}, where it is needed")
    if not np.isfinite(array).all():
        raise NotFiniteError(f"{first_entry(name, array, ~np.isfinite(array))}; it must be finite")
    return array


def real_array(name: str, value: ArrayLike) -> Array:
    """Copy `value` to a float64 array whose entries are all finite."""
    return finite(name, numbers(name, value))


def _place(mask: Mask) -> str:
    index = np.argwhere(mask)[0]
    place = ", ".join(f"{axis} {i}" for axis, i in zip(("row", "column"), index, strict=False))
    return f" in {place}" if place else ""


def first_entry(name: str, array: Array, mask: Mask) -> str:
    """Describe the first entry of `array` that `mask` selects, for an error message."""
    return f"{name} is {array[tuple(np.argwhere(mask)[0])]:g}{_place(mask)}"


def as_vector(name: str, value: ArrayLike, length: int) -> Array:
    """The `numbers` of a flat array, a row or a column of the given length."""
    array = numbers(name, value)
    if array.size != length or sum(size != 1 for size in array.shape) > 1:
        raise ModelError(f"{name} has shape {array.shape}; expected {length} values, one a row")
    return array.reshape(length)


def vector(name: str, value: ArrayLike, length: int) -> Array:
    """A finite vector of the given length."""
    return finite(name, as_vector(name, value, length))


def as_columns(name: str, value: ArrayLike, rows: int) -> Array:
    """The `numbers` of a matrix with the given number of rows. A flat array is one column."""
    array = numbers(name, value)
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or array.shape[0] != rows:
        raise ModelError(f"{name} has shape {array.shape}; expected {rows} rows, as A has")
    return array


def masked_rows(array: Array) -> Mask:
    """Which rows have a masked entry."""
    if not np.ma.is_masked(array):
        return np.zeros(len(array), bool)
    return np.asarray(np.ma.getmaskarray(array).reshape(len(array), -1).any(axis=1))


def row_mask(name: str, rows: Any, m: int, kind: str = "row") -> Mask:
    """A choice among m rows, from a boolean mask or from row numbers."""
    wanted = f"{name} must be {m} booleans, or {kind} numbers from 0 to {m - 1}"
    try:
        chosen = np.atleast_1d(list(rows) if isinstance(rows, Set | Iterator) else rows)
    except ValueError:
        raise ModelError(wanted) from None
    if chosen.dtype == bool and chosen.shape == (m,):
        return np.array(np.ma.filled(chosen, True))
    if chosen.ndim > 1 or (chosen.size and chosen.dtype.kind not in "iu"):
        raise ModelError(f"{wanted}; it has shape {chosen.shape} and dtype {chosen.dtype}")
    if (outside := chosen[(chosen < 0) | (chosen >= m)]).size:
        raise ModelError(f"{wanted}; it holds {outside[0]}")
    counts = np.bincount(chosen.astype(int), minlength=m)
    if counts.max() > 1:
        raise ModelError(f"{wanted}; it holds {counts.argmax()} twice. A mask needs dtype bool")
    return counts > 0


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
