"""Epochs that make `dia` slow, and their instructions on Cortex-M4F."""

import tempfile
from pathlib import Path

import numpy as np

import gqrgen
import gqrref
from gqrgen.firmware.target import load_target
from gqrgen.firmware.verification import parse_report
from gqrgen.generation.project import compiler_flags
from gqrgen.tools import run
from support import rounded

SPEC = gqrgen.Spec(
    name="unit", precision="float32", noise="diagonal", max_measurements=24, max_parameters=5
)
MILLISECOND = 299_792.458  # of a clock, in metres
CALLS = {
    "snoop": "unit_snoop(&e->model, e->y, &ws, &result)",
    "dia": "unit_dia(&e->model, e->y, LISTED ? alternatives : NULL, LISTED, &ws, &result)",
    "dia_groups": "unit_dia_groups(&e->model, e->y, groups, LISTED, &ws, &result)",
}
# What each kind has beside faults of 10 to 100 sigma.
KINDS = {
    "Clean": {"faults": 0},
    "One fault": {"faults": 1},
    "Two faults": {"faults": 2},
    "Three faults": {"faults": 3},
    "Six faults": {"faults": 6},
    "Sigmas 10 times too small": {"faults": 0, "noise": 10},
    "100 ms of clock left in y, and two faults": {"faults": 2, "clock": 100 * MILLISECOND},
    "One range 1 ms off, and two faults": {"faults": 2, "gross": MILLISECOND},
    "An altitude row of 1 cm, and three faults": {"faults": 3, "altitude": 0.01},
    "That row, a pseudorange of zero, and two faults": {
        "faults": 2,
        "altitude": 0.01,
        "gross": -2.3e7,
    },
}


def sky(rng, m, n):
    """Satellites above 10 degrees, of one constellation or with n = 5 of two; and their sigmas."""
    azimuth, up = rng.uniform(0, 2 * np.pi, m), rng.uniform(0.17, 1, m)
    level = np.sqrt(1 - up**2)
    second = np.arange(m) >= (m + 1) // 2
    clocks = [~second, second] if n == 5 else [np.ones(m)]
    A = np.column_stack([-level * np.sin(azimuth), -level * np.cos(azimuth), -up, *clocks])
    return A, 1 / np.sqrt(up)


def epoch(rng, faults, noise=1, clock=0, gross=0, altitude=0, m=24, n=5):
    """A, std and y."""
    A, std = sky(rng, m, n)
    if altitude:
        A[-1], std[-1] = np.eye(n)[2], altitude
    y = noise * std * rng.standard_normal(m) + clock * A[:, 3:].sum(axis=1)
    first, *rows = rng.choice(m - 1, faults + 1, replace=False)
    y[first] += gross
    y[rows] += std[rows] * 10 ** rng.uniform(1, 2, faults) * rng.choice([-1, 1], faults)
    return A, std, y


def with_faults(rng, A, std, count):
    """A model and its y, with faults of 10 to 1e7 sigma."""
    y, rows = rng.standard_normal(len(A)), rng.choice(len(A), count, replace=False)
    y[rows] += 10 ** rng.uniform(1, 7, count) * rng.choice([-1, 1], count)
    return gqrref.Model(rounded(A), std=rounded(std)), rounded(std * y)


def epochs_of(kind, count):
    return [epoch(np.random.default_rng(seed), **KINDS[kind]) for seed in range(count)]


def _braces(values):
    items = (_braces(v) if np.ndim(v) else f"{float(np.float32(v)).hex()}f" for v in values)
    return "{" + ", ".join(items) + "}"


def build_image(epochs, call, folder, spec=SPEC, listed=0, steps=0):
    board = load_target("cortex-m4f")
    gqrgen.generate(spec, folder)
    sizes = f".measurements = {spec.m}, .parameters = {spec.n}"
    lines = (
        f"{{{{{sizes}, .A = {_braces(A)}, .std = {_braces(std)}}}, {_braces(y)}}},\n"
        for A, std, y in epochs
    )
    (folder / "epochs.h").write_text(f"static const epoch epochs[] = {{\n{''.join(lines)}}};\n")
    macros = [f"-DCALL={CALLS[call]}", f"-DLISTED={listed}", f"-DSTEPS={steps}"]
    macros.append(f"-DRESULT=unit_{call.removesuffix('_groups')}_result")
    sources = [Path(__file__).with_name("slow_inputs.c"), "src/unit.c", *board.sources]
    options = [*compiler_flags(spec), *macros, "-I.", "-Isrc", "-o", "image"]
    run([*board.compile_command(), *options, *sources, *board.link_options()], folder)
    return folder / "image"


def instructions(epochs, call, **options):
    """Those of each epoch, and of the slowest input that so many `steps` of a search made of it."""
    with tempfile.TemporaryDirectory() as name:
        image = build_image(epochs, call, Path(name), **options)
        report = parse_report(load_target("cortex-m4f").run(image, 1800))
    return report["given"], report["found"]
