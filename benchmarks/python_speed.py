"""What the Python binding adds to the C, on job S at 12 x 4 in float64."""

import ctypes
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import contest
import gqrgen
import gqrref
from figures import publish, table
from gqrgen.tools import run

EPOCHS = 50_000


def best_of(count: int, *calls: Callable[[], object]) -> list[float]:
    """The shortest time of each call, taken in turns."""
    best = [np.inf] * len(calls)
    for _ in range(count):
        for index, call in enumerate(calls):
            start = time.perf_counter()
            call()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def stacked_qr(A: np.ndarray, y: np.ndarray, std: np.ndarray) -> tuple[np.ndarray, ...]:
    Q, R = np.linalg.qr(A / std[..., None])
    z = np.einsum("emn,em->en", Q, y / std)
    residuals = y / std - np.einsum("emn,en->em", Q, z)
    w = residuals / np.sqrt(1 - np.einsum("emn,emn->em", Q, Q))
    return np.einsum("em,em->e", residuals, residuals), np.linalg.solve(R, z[..., None])[..., 0], w


def batches(folder: Path) -> None:
    """`snoop_batch`, called from Python, beside Eigen's normal equations in a C++ loop."""
    columns = []
    for m, n in contest.SIZES:
        random, count = np.random.default_rng(0), 12 * EPOCHS // m
        A, y = random.standard_normal((count, m, n)), random.standard_normal((count, m))
        std = random.uniform(0.5, 2, (count, m))
        kernel = gqrgen.build(contest.job_spec("S", m, n, "float64"))
        eigen = contest.HostBuild(contest.EIGEN_NORMAL, "S", m, n, "float64", folder / f"eigen{m}")
        calls = partial(kernel.snoop_batch, A, y, std=std), partial(eigen.epochs, A, y, std)
        assert np.allclose(calls[0]().w, calls[1]()[:, -m:], atol=1e-6)
        prepares = gqrgen.build(kernel.spec.replace(functions=["snoop", "prepare"]))
        calls += tuple(partial(k.snoop_batch, A[0], y, std=std[0]) for k in (kernel, prepares))
        assert np.array_equal(calls[2]().w, calls[3]().w)
        columns.append([f"{seconds / count * 1e9:,.0f}" for seconds in best_of(40, *calls)])
    titles = ("`snoop_batch`", "Eigen, normal equations, in a loop")
    titles += ("`snoop_batch`, one design for all", "The same with `prepare` in the spec")
    rows = zip(titles, *columns, strict=True)
    header = ("Nanoseconds an epoch", *(f"{m} x {n}" for m, n in contest.SIZES))
    publish("speed.md", "batches", table(header, rows))


def main(folder: Path) -> None:
    spec = contest.job_spec("S", 12, 4, "float64")
    kernel, random = gqrgen.build(spec), np.random.default_rng(0)
    A, y = random.standard_normal((EPOCHS, 12, 4)), random.standard_normal((EPOCHS, 12))
    std = random.uniform(0.5, 2, (EPOCHS, 12))
    gqrgen.generate(spec, folder / "kernel")
    sources = [contest.SOURCES / "epochs.c", kernel.library.path]
    run(
        [
            "gcc",
            "-O2",
            "-march=native",
            "-fPIC",
            "-shared",
            "-Ikernel/src",
            *sources,
            "-o",
            "loop.so",
        ],
        folder,
    )
    loop = ctypes.CDLL(str(folder / "loop.so")).loop

    def in_c() -> np.ndarray:
        results = np.empty(EPOCHS, kernel.marshal.dtype(kernel.binding.function("snoop")[1].item))
        pointers = [ctypes.c_void_p(array.ctypes.data) for array in (A, y, std, results)]
        loop(*pointers[:3], ctypes.c_long(EPOCHS), pointers[3])
        return results["w"]

    def batch(_: object = None) -> np.ndarray:
        return kernel.snoop_batch(A, y, std=std).w

    assert np.array_equal(batch(), in_c())
    assert np.allclose(batch(), stacked_qr(A, y, std)[2], atol=1e-6)
    with ThreadPoolExecutor(2) as pool:
        c_loop, one, two, numpy = best_of(
            40, in_c, batch, lambda: list(pool.map(batch, range(8))), lambda: stacked_qr(A, y, std)
        )
    models = [(gqrref.Model(A[e], std=std[e]), y[e]) for e in range(1000)]
    (single,) = best_of(30, lambda: [kernel.snoop(*each) for each in models])
    timing = (
        "import gqrgen, time\n"
        f"build, spec = gqrgen.build, gqrgen.Spec(**{spec.model_dump()})\n"
        "start = time.perf_counter(); build(spec); print(time.perf_counter() - start)"
    )
    warm = min(float(subprocess.check_output([sys.executable, "-c", timing])) for _ in range(3))
    rows = [
        (
            "A C loop that calls the kernel for each epoch",
            f"{c_loop / EPOCHS * 1e9:.0f} ns an epoch",
        ),
        (
            "`snoop_batch`",
            f"{one / EPOCHS * 1e9:.0f} ns an epoch, {one / c_loop:.2f} times the loop",
        ),
        ("The same in two threads", f"{8 * one / two:.2f} times the throughput of one"),
        (
            "NumPy's stacked QR",
            f"{numpy / EPOCHS * 1e9:,.0f} ns an epoch, {numpy / one:.1f} times the batch",
        ),
        (
            "Overhead of one `kernel.snoop(model, y)`",
            f"{(single / 1000 - c_loop / EPOCHS) * 1e6:.1f} microseconds",
        ),
        ("A warm `build` in a new process, after the imports", f"{warm:.3f} s"),
    ]
    publish("speed.md", "python", table(("From Python", "Cost"), rows))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        batches(Path(name))
        main(Path(name))
