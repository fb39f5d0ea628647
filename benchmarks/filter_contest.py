"""Builds the filters in float32, for the host and for a Cortex-M4F."""

import ctypes
from pathlib import Path

import numpy as np

import contest
from sparse_filter import straight_code

# isort: split
import gqrgen
import gqrref
import inertial
from gqrgen.tools import run

OURS, UD, COVARIANCE = "filter_ours.c", "filter_ud.c", "filter_covariance.c"
SPARSE, JOSEPH = "sparse", "joseph"  # two forms of filter_sparse.c


def _prepare(
    source: str, m: int, n: int, folder: Path, sparse: inertial.Filter | None = None, **keys: str
) -> tuple[list[Path], list[str]]:
    """A filter's files and options. One that can use the patterns of a `sparse` problem does."""
    folder.mkdir()
    shape = sparse or inertial.Filter(*(np.full((rows, n), 2) for rows in (n, n, m, 1, 1)))
    sizes = f"M = {m}, N = {n}, NOISES = {shape.G.shape[1]}, JOSEPH = {int(source == JOSEPH)}"
    (folder / "sizes.h").write_text(f"enum {{ {sizes} }};\ntypedef float REAL;\n")
    files = [contest.SOURCES / source]
    if source == OURS:
        files.append(
            contest.write_kernel(shape.spec("ours", patterns=bool(sparse), **keys), folder)
        )
    if source in (SPARSE, JOSEPH):
        patterns = map(gqrgen.pattern_of, (shape.F, shape.G, shape.A))
        (folder / "straight.h").write_text(straight_code(*patterns))
        files = [contest.SOURCES / "filter_sparse.c"]
    return files, [f"-I{contest.SOURCES}", f"-I{folder}", "-fno-math-errno"]


class HostFilter:
    """A filter as a shared library. Its calls take arrays, which they round to float32."""

    def __init__(
        self, source: str, m: int, n: int, folder: Path, sparse: inertial.Filter | None = None
    ) -> None:
        files, options = _prepare(source, m, n, folder, sparse)
        command = ["gcc", "-O2", "-march=native", "-fPIC", "-shared", "-Wl,-Bsymbolic", *options]
        run([*command, *files, "-o", "filter.so", "-lm"], folder)
        self._library, self._n = ctypes.CDLL(str(folder / "filter.so")), n

    def _call(self, name: str, *given: np.ndarray) -> None:
        arrays = [np.ascontiguousarray(each, np.float32) for each in given]
        getattr(self._library, f"filter_{name}")(*(ctypes.c_void_p(a.ctypes.data) for a in arrays))

    def start(self, x: np.ndarray, std: np.ndarray) -> None:
        self._call("start", x, std)

    def predict(self, F: np.ndarray, G: np.ndarray) -> None:
        self._call("load_step", F, np.pad(G, ((0, 0), (0, len(G) - G.shape[1]))))
        self._call("predict")

    def update(self, A: np.ndarray, std: np.ndarray, y: np.ndarray, tested: bool = False) -> None:
        self._call("load_rows", A, std, y)
        self._library.filter_update(int(tested))

    def read(self) -> tuple[np.ndarray, np.ndarray]:
        """x and the variances."""
        x, variance = np.zeros((2, self._n), np.float32)
        self._call("read", x, variance)
        return x.astype(float), variance.astype(float)


def timed_problem(
    m: int, n: int, fault: float = 0.0, sparse: inertial.Filter | None = None
) -> dict[str, np.ndarray]:
    """Two steps of a filter. A dense one has as many sources of process noise as states."""
    rng = np.random.default_rng(0)
    F = np.eye(n) + 0.1 * rng.standard_normal((n, n))
    G, A = 0.3 * rng.standard_normal((n, n)) / n**0.5, rng.standard_normal((m, n))
    x, std, data = rng.standard_normal(n), rng.uniform(0.5, 2, m), []
    prior = np.ones(n)
    if sparse:
        F, A, std, prior, x = sparse.F, sparse.A, sparse.std, sparse.prior, sparse.prior * x
        G = np.pad(sparse.G, ((0, 0), (0, n - sparse.G.shape[1])))
    for _ in range(2):
        x = F @ x + G @ rng.standard_normal(n)
        data.append(A @ x + std * rng.standard_normal(m))
    data[1][m // 2] += fault
    arrays = {"x": np.zeros(n), "prior": prior, "F": F, "G": G, "A": A, "std": std}
    arrays |= {"first_y": data[0], "y": data[1]}
    return {key: array.astype(np.float32).astype(float) for key, array in arrays.items()}


def run_on_chip(
    source: str,
    level: str,
    m: int,
    n: int,
    folder: Path,
    fault: float = 0.0,
    sparse: inertial.Filter | None = None,
) -> list[contest.ChipRun]:
    """The time step and the tested update, whose answer must be the reference's."""
    p = timed_problem(m, n, fault, sparse)
    optimize = "size" if level == "-Os" else "speed"
    files, options = _prepare(source, m, n, folder, sparse, optimize=optimize)
    roots = ["filter_predict", "filter_update"]
    if source == OURS:
        roots = ["ours_predict", "ours_sequential_dia"]
    runs = contest.trace_on_chip("filter_on_chip.c", files, [*options, level], p, roots, folder)
    expected = gqrref.Sequential.from_prior(p["x"], std=p["prior"])
    for y in (p["first_y"], p["y"]):
        expected.predict(p["F"], p["G"])
        expected.dia(gqrref.Model(p["A"], std=p["std"]), y)
    answer = np.append(expected.x, expected.covariance.std**2)
    np.testing.assert_allclose(runs[0].answer, answer, rtol=1e-4, atol=1e-4)
    return runs
