"""Reads a model with its data from a .json, .npz or .mat file."""

import difflib
import json
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import gqrref
from gqrref.algebra.arrays import Array, numbers, real_array, row_mask

from ..errors import InputError
from .numbers import parse_number
from .text import PathLike, open_binary, read_text

_SUFFIXES = (".json", ".npz", ".mat")
_KEYS = ("A", "y", "std", "V", "B", "C", "E", "d", "sigma0", "absent", "observations", "unknowns")
_NAMES = {key.lower(): key for key in _KEYS} | {"sigma": "std", "cov": "V", "cov_factor": "B"}


@dataclass(frozen=True)
class ModelFile:
    """A model, its data, and the names of its rows and parameters: their indices if it has none."""

    model: gqrref.Model
    y: Array
    C: Array | None
    observations: list[str | int]
    unknowns: list[str | int]


def is_model_file(path: PathLike) -> bool:
    """Whether the file's suffix is one of a model. Any other file is a log."""
    return Path(path).suffix.lower() in _SUFFIXES


def read_model(path: PathLike, *, encoding: str | None = None) -> ModelFile:
    """Read A, y, one of std, V and B, and optionally C, E, d, sigma0 and absent.

    Nothing is unpickled.
    """
    if not is_model_file(path):
        raise InputError(f"{path}: a model is a {', '.join(_SUFFIXES)} file")
    suffix = Path(path).suffix.lower()
    if suffix == ".json":
        entries = _read_json(path, encoding)
    else:
        entries = _read_npz(path) if suffix == ".npz" else _read_mat(path)
    try:
        return _assemble(_by_key(entries))
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _read_json(path: PathLike, encoding: str | None) -> dict[str, Any]:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        for key, _ in pairs if len(dict(pairs)) < len(pairs) else ():
            if sum(key == other for other, _ in pairs) > 1:
                raise ValueError(f"the key {key!r} stands twice")
        return dict(pairs)

    text = read_text(path, encoding)
    try:
        entries = json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        hint = "; if it is in an East Asian code page, give --encoding" * (not text.isascii())
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{path}, {place}: not JSON: {error.msg}{hint}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None
    if not isinstance(entries, dict):
        raise InputError(f"{path}: expected a JSON object with the keys A and y")
    return entries


def _read_npz(path: PathLike) -> dict[str, Any]:
    with open_binary(path) as file:
        if file.read(2) != b"PK":
            raise InputError(f"{path}: this is no .npz archive; write one with numpy.savez")
        file.seek(0)
        try:
            with np.load(file, allow_pickle=False) as archive:
                return {
                    key: archive[key] if key.strip().lower() in _NAMES else None for key in archive
                }
        except Exception as error:  # a damaged archive raises nearly anything
            pickled = "pickle" in str(error)
            cause = "it holds pickled objects, which are never loaded" if pickled else error
            raise InputError(f"{path}: cannot be read: {cause}") from None


def _read_mat(path: PathLike) -> dict[str, Any]:
    from scipy import io, sparse

    with open_binary(path) as file, warnings.catch_warnings(action="ignore"):
        try:
            entries = io.loadmat(file)
        except NotImplementedError:
            raise InputError(f"{path}: version 7.3 files are not read; save it with -v7") from None
        except Exception as error:  # as above
            raise InputError(f"{path}: cannot be read as a MATLAB file: {error}") from None
    return {
        key: value.toarray() if sparse.issparse(value) else value for key, value in entries.items()
    }


def _by_key(entries: dict[str, Any]) -> dict[str, Any]:
    """The known entries under their proper names. One spelled exactly wins over another case."""
    found: dict[str, Any] = {}
    spelled: dict[str, str] = {}
    for name, value in entries.items():
        key = _NAMES.get(name.strip().lower())
        if key is None or (name != key and key in entries and name.lower() == key.lower()):
            continue
        if key in found:
            raise ValueError(f"{spelled[key]} and {name} both give {key}; keep one")
        if key in "BC" and name.islower() and len(name) == 1 and "A" in entries:
            raise ValueError(f"{name} may or may not be the matrix {key}; rename it")
        found[key], spelled[key] = value, name
    for key in ("A", "y"):
        if found.get(key) is None:
            raise ValueError(f"{key} is missing")
    for name in entries:
        close = difflib.get_close_matches(name.lower(), ["sigma0", "std", "cov"], n=1, cutoff=0.74)
        if close and name.strip().lower() not in _NAMES and _NAMES[close[0]] not in found:
            raise ValueError(f"the key {name!r} is unknown; did you mean {close[0]}?")
    return found


def _numbers(name: str, value: Any) -> Any:
    """Numbers that were written as text, read strictly. An empty entry counts as absent."""
    if isinstance(value, str):
        try:
            return parse_number(value)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    if isinstance(value, list):
        return [
            item if type(item) is float else _numbers(f"{name}[{i}]", item)
            for i, item in enumerate(value)
        ]
    if value is None or isinstance(value, dict):
        raise ValueError(f"{name} is not a number")
    return value


def _assemble(found: dict[str, Any]) -> ModelFile:
    def present(key: str) -> bool:
        value = found.get(key)
        return value is not None and (
            value.size > 0 if isinstance(value, np.ndarray) else value != []
        )

    absent = _absent(found["absent"]) if present("absent") else None
    if isinstance(found["y"], list) and None in found["y"]:
        missing = [value is None for value in found["y"]]
        found = found | {"y": [0.0 if value is None else value for value in found["y"]]}
        absent = missing | row_mask("absent", [] if absent is None else absent, len(missing))
    arrays = {key: _numbers(key, found[key]) for key in _KEYS[:-3] if present(key) or key in "Ay"}
    noise = [key for key in ("std", "V", "B") if key in arrays]
    if len(noise) != 1:
        raise ValueError(
            f"give the noise as one of std, V and B; found {' and '.join(noise) or 'none'}"
        )
    if ("E" in arrays) != ("d" in arrays):
        raise ValueError("constraints need both E and d")
    sigma0 = arrays.get("sigma0", None if "sigma0" in found else 1.0)
    if (
        isinstance(sigma0, float | np.ndarray)
        and np.asarray(sigma0).dtype.kind == "f"
        and np.isnan(sigma0).all()
    ):
        sigma0 = None
    A, y = numbers("A", arrays["A"]), numbers("y", arrays["y"])
    A = _upright(A, y.size)
    constraints = None
    if "E" in arrays:
        E = real_array("E", arrays["E"])
        constraints = _upright(E.T, A.shape[-1] if A.ndim else 1).T, arrays["d"]
    model = gqrref.Model(
        A,
        std=arrays.get("std"),
        cov=arrays.get("V"),
        cov_factor=_upright(numbers("B", arrays["B"]), y.size) if "B" in arrays else None,
        constraints=constraints,
        sigma0=sigma0,
        absent=absent,
    )
    C = None
    if "C" in arrays:
        C = model.faults(_upright(numbers("C", arrays["C"]), model.m))
    return ModelFile(
        model,
        model.measurements(y),
        C,
        _labels(found, "observations", model.m),
        _labels(found, "unknowns", model.n),
    )


def _absent(value: Any) -> Any:
    """Booleans, or row numbers. MATLAB's logical arrays are read as bytes."""
    array = np.asarray(value).ravel()
    return (
        array.astype(bool) if array.dtype == np.uint8 and array.max() <= 1 < array.size else array
    )


def _upright(array: Array, rows: int) -> Array:
    """A lone column may have been saved as a row or flat."""
    return array.reshape(rows, 1) if array.shape in ((rows,), (1, rows)) else array


def _labels(found: dict[str, Any], key: str, count: int) -> list[str | int]:
    """Names are a courtesy: anything but one string each is passed over."""
    names = found.get(key)
    names = names.ravel().tolist() if isinstance(names, np.ndarray) else names
    if isinstance(names, list) and len(names) == count and all(isinstance(n, str) for n in names):
        return [name.strip() for name in names]
    return list(range(count))
