"""The engines under test, and access to tools and to data that may be absent."""

import contextlib
import io
import json
import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st

import gqrgen
import gqrref
from gqrgen.cli import app
from gqrgen.spec import FUNCTIONS, MAX_MEASUREMENTS, MAX_PARAMETERS

ROOT = Path(__file__).resolve().parents[1]
PRECISIONS = ("float32", "float64")
NOISES = ("diagonal", "triangular", "general")
MOST_ROWS = {"diagonal": MAX_MEASUREMENTS, "triangular": 256, "general": 256}
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Wdouble-promotion"]
STRICT += ["-Wshadow", "-Wvla", "-Wfloat-equal", "-Wbad-function-cast"]
STRICT += ["-Wstrict-prototypes", "-Werror"]
seeds = st.integers(0, 2**32 - 1)


def spec(noise="diagonal", precision="float32", **keys):
    """Up to 24 x 6, with every function that the other keys allow."""
    constrained = keys.get("max_constraints")
    defaults = {"name": "unit", "max_fault_dimension": 4}
    defaults["functions"] = [f for f in FUNCTIONS[:7] if constrained or f != "constraint_tests"]
    defaults["functions"] += ["protection"] * (noise == "diagonal")
    for key, size in (("measurements", 24), ("parameters", 6)):
        if key not in keys:
            defaults[f"max_{key}"] = size
    return gqrgen.Spec(noise=noise, precision=precision, **defaults | keys)


@cache
def _build(chosen):
    return gqrgen.build(chosen)


def kernel(noise="diagonal", precision="float32", **keys):
    """A kernel of `spec`, but without the filter and protection unless they are asked for."""
    chosen = spec(noise, precision, **keys)
    wanted = [f for f in chosen.functions if f not in FUNCTIONS[6:] or "functions" in keys]
    return _build(chosen.replace(functions=wanted))


def rounded(array):
    return np.asarray(array, np.float32).astype(float)


def filtering(noise, precision, **keys):
    """An engine that has `Sequential`, with room for constraints."""
    return engine(noise, precision, functions=("sequential",), max_constraints=3, **keys)


def engine(noise, precision, shortcut=True, **keys):
    """A kernel; or for the precision "reference", the module that kernels stand in for."""
    if precision == "reference":
        return gqrref
    if not shortcut and noise != "general":
        keys["shortcut"] = False
    return kernel(noise, precision, **keys)


def engine_for(model, noise, precision, shortcut=True):
    """An engine with room for the model, out of as few specs as will do."""
    if len(model.d):
        return engine(noise, precision, max_constraints=3)
    if model.m <= 24 and model.n <= 6:
        return engine(noise, precision, shortcut)
    sizes = {"max_measurements": MOST_ROWS[noise], "max_parameters": MAX_PARAMETERS}
    return engine(noise, precision, shortcut, functions=FUNCTIONS[:5], **sizes)


def smallest(precision, **keys):
    """The kernel with the least code."""
    return kernel(
        "diagonal", precision, functions=("snoop",), optimize="size", error_bound=False, **keys
    )


def each_engine(noises=NOISES):
    pairs = [(noise, precision) for noise in noises for precision in ("reference", *PRECISIONS)]
    return pytest.mark.parametrize(("noise", "precision"), pairs)


def each_kernel(noises=NOISES):
    pairs = [(noise, precision) for noise in noises for precision in PRECISIONS]
    return pytest.mark.parametrize(("noise", "precision"), pairs)


def paths(noises=NOISES, precisions=("reference", *PRECISIONS)):
    """Every engine as (noise, precision, shortcut); twice if it can have the shortcut."""
    return [
        (noise, precision, shortcut)
        for noise in noises
        for precision in precisions
        for shortcut in (True, False)
        if not shortcut or (noise != "general" and precision != "reference")
    ]


def each_path(noises=NOISES, precisions=("reference", *PRECISIONS)):
    cases = [
        pytest.param(*path, id=f"{path[0]}-{path[1]}-{'shortcut' if path[2] else 'gqr'}")
        for path in paths(noises, precisions)
    ]
    return pytest.mark.parametrize(("noise", "precision", "shortcut"), cases)


def format_of(precision):
    return "float32" if precision == "float32" else "float64"


def roundoff(precision):
    return float(np.finfo(format_of(precision)).eps) / 2


def assert_close(actual, expected, precision, roundoffs=500, least_size=0.0):
    """Equal within so many roundoffs of the largest entry; NaN and infinity must match.

    `least_size` is for values that can all cancel: the size of the terms that they come from.
    """
    expected = np.asarray(expected, float)
    size = np.abs(expected[np.isfinite(expected)]).max(initial=least_size)
    tolerance = roundoffs * roundoff(precision) * (size or 1.0)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)


def noise_factor(rng, noise, m, rank=None):
    """A well-conditioned factor of the given kind; a general one is singular."""
    if noise == "diagonal":
        return np.diag(rng.uniform(0.5, 2, m))
    if noise == "triangular":
        return np.diag(rng.uniform(1, 2, m)) + np.tril(rng.uniform(-1, 1, (m, m)), -1) / m**0.5
    return np.linalg.qr(rng.standard_normal((m, rank or m - 1)))[0] * rng.uniform(
        1, 2, rank or m - 1
    )


def example(seed, noise, m=12, n=3, constraints=0, **options):
    """A well-conditioned model, data that follow it, and the generator for more."""
    rng = np.random.default_rng(seed)
    A, x, B = rng.standard_normal((m, n)), rng.standard_normal(n), noise_factor(rng, noise, m)
    E = rng.standard_normal((constraints, n))
    model = gqrref.Model(A, cov_factor=B, constraints=(E, E @ x), **options)
    return model, A @ x + model.noise_scale * B @ rng.standard_normal(B.shape[1]), rng


def need(*tools):
    """Skip without a tool; in CI, fail."""
    for tool in tools:
        if not shutil.which(tool):
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{tool} is not installed")


def real_data(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is other people's data, and is not beside this checkout")
    return json.loads(path.read_text()) if path.suffix == ".json" else path


def run(*command, check=True, **options):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert not (check and done.returncode), done.stdout + done.stderr
    return done


def cli(*arguments, **options):
    return run(sys.executable, "-m", "gqrgen", *arguments, **options)


def check(*arguments):
    """The command in this process, which is quicker."""
    out, errors = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(errors):
        app(["check", *map(str, arguments)], standalone_mode=False)
    return subprocess.CompletedProcess(arguments, 0, out.getvalue(), errors.getvalue())


def checked(*arguments):
    """Its records."""
    return [json.loads(line) for line in check(*arguments, "--json").stdout.splitlines()]
