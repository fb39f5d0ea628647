"""`make bench`: gqrgen beside its peers, in one run that checks that all agree."""

import os

# One thread each. A core type from the environment would hold OpenBLAS to an older kernel.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ.pop("OPENBLAS_CORETYPE", None)

import decimal
import itertools
import shutil
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import contest
import python_speed
from contest import SIZES
from figures import machine, publish, table

# isort: split
import families
import gqrgen
import gqrref
import oracle

HEADER = [f"{m} x {n}" for m, n in SIZES]
OURS = (contest.OURS, contest.BOUNDED, contest.FLEXIBLE)
ON_HOST = (*OURS, contest.LAPACK, contest.EIGEN_QR, contest.EIGEN_NORMAL, contest.PLAIN)
ON_CHIP = (
    *OURS,
    contest.SMALL,
    contest.FLOOR,
    contest.EIGEN_NORMAL,
    contest.EIGEN_QR,
    contest.PLAIN,
    contest.PLAIN_O3,
)
FIXED = ((6, 3, False), (24, 5, False), (30, 10, True))  # and whether the noise is correlated
HARDEST = {"S": "two_heavy_rows", "G": "nearly_singular_noise"}  # the shortcut declines these
INSTALL = (
    "sudo apt install g++ libeigen3-dev libopenblas-serial-dev "
    "gcc-arm-none-eabi libnewlib-arm-none-eabi libstdc++-arm-none-eabi-newlib qemu-system-arm"
)


class Bench:
    """Builds in folders of their own. A peer that cannot be built is named and left out."""

    def __init__(self, root: Path) -> None:
        self._folders = map(root.joinpath, map(str, itertools.count()))

    def build_all(self, make: Callable[..., object], jobs: list[tuple]) -> dict:
        def attempt(job: tuple, folder: Path) -> object:
            try:
                return make(*job, folder)
            except gqrgen.ToolError as error:
                if job[0].is_ours:
                    raise
                print(
                    f"{job[0].name} is left out: {str(error).splitlines()[0]} Try: {INSTALL}",
                    file=sys.stderr,
                )
                return None

        with ThreadPoolExecutor(2) as pool:
            built = pool.map(attempt, jobs, [next(self._folders) for _ in jobs])
            return {
                (job[0].name, *job[1:4]): each
                for job, each in zip(jobs, built, strict=True)
                if each
            }


def check_answer(
    name: str, job: str, p: families.Problem, answer: np.ndarray, tolerance: float
) -> None:
    result = gqrref.snoop(p.model(), p.y) if job == "S" else gqrref.glr(p.model(), p.y, p.C)
    expected = np.concatenate([[result.statistic], result.x, getattr(result, "w", [])])
    if not np.allclose(answer, expected, rtol=tolerance, atol=tolerance):
        sys.exit(f"{name} disagrees with the reference on job {job} at {p.A.shape}")


def worst_ratios(builds: dict, job: str, precision: str) -> dict[str, str]:
    """Each contender's worst accuracy ratio at 12 x 4, on 20 problems of every family."""
    worst = {key[0]: 0.0 for key in builds if key[1:] == (job, 12, 4)}
    for family, seed in itertools.product(
        families.families_for("diagonal" if job == "S" else "triangular"), range(20)
    ):
        p = families.draw(family, seed, 12, 4, correlated=job == "G").rounded(precision)
        null = oracle.solve(p.A, p.B, p.y, decimal.Decimal)
        exact, kappa = oracle.overall(p.A, p.B, p.y, null)
        if job == "G":
            alt = oracle.solve(np.hstack([p.A, p.C]), p.B, p.y, decimal.Decimal)
            exact, kappa = oracle.against(p.A, p.B, p.y, p.C, null, alt)
        for name in worst:
            ratio = abs(builds[name, job, 12, 4].answer(p)[0] - exact) / (
                oracle.ROUNDOFF[precision] * kappa
            )
            worst[name] = max(worst[name], ratio if np.isfinite(ratio) else np.inf)
    return {
        name: f"{ratio:.2g}" if np.isfinite(ratio) else "fails" for name, ratio in worst.items()
    }


def best_times(builds: dict) -> dict:
    best = dict.fromkeys(builds, np.inf)
    for _ in range(300):  # in turns, so that a slow spell of the machine hits all alike
        for key, build in builds.items():
            best[key] = min(best[key], build.nanoseconds(1200 // key[2]))
    return best


def on_host(bench: Bench) -> None:
    jobs = [(who, job, m, n, "float64") for job in "SG" for who in ON_HOST for m, n in SIZES]
    builds = bench.build_all(contest.HostBuild, jobs)
    ratios = {job: worst_ratios(builds, job, "float64") for job in "SG"}
    for (name, job, m, n), build in builds.items():
        p = contest.timed_problem(job, m, n)
        check_answer(name, job, p, build.answer(p), 1e-9)
    best = best_times(builds)
    rows = [
        (job, name, *(f"{best[name, job, m, n]:,.0f}" for m, n in SIZES), ratio)
        for job in "SG"
        for name, ratio in ratios[job].items()
    ]
    publish(
        "speed.md",
        "host",
        f"{machine()}. Nanoseconds a call:\n\n"
        + table(("Job", "Contender", *HEADER, "Accuracy ratio"), rows),
    )


def on_chip(bench: Bench) -> None:
    runs = bench.build_all(
        contest.run_on_chip, [(who, job, m, n) for job in "SG" for who in ON_CHIP for m, n in SIZES]
    )
    for (name, job, m, n), run in runs.items():
        check_answer(name, job, contest.timed_problem(job, m, n), run.answer, 1e-3)
    single = bench.build_all(
        contest.HostBuild, [(who, job, 12, 4, "float32") for job in "SG" for who in ON_CHIP]
    )

    def hardest(who: contest.Contender, job: str, m: int, n: int, folder: Path) -> contest.ChipRun:
        return contest.run_on_chip(who, job, m, n, folder, HARDEST[job])

    hard = bench.build_all(hardest, [(contest.OURS, job, m, n) for job in "SG" for m, n in SIZES])
    runs |= {("gqrgen, on a hard problem", *key[1:]): run for key, run in hard.items()}
    rows = []
    for job in "SG":
        ratios = worst_ratios(single, job, "float32")
        for name in sorted(
            dict.fromkeys(key[0] for key in runs), key=lambda name: "gqrgen" not in name
        ):
            each = [runs.get((name, job, m, n)) for m, n in SIZES]
            cells = [f"{run.instructions:,} ({run.slow})" if run else "" for run in each]
            cycles, flash = (
                " / ".join(f"{getattr(run, key):,}" for run in each[:3] if run)
                for key in ("cycles", "flash")
            )
            rows.append((job, name, *cells, cycles, flash, ratios.get(name, "")))
    publish(
        "speed.md",
        "chip",
        table(("Job", "Contender", *HEADER, "Estimated cycles", "Flash B", "Accuracy ratio"), rows),
    )

    rows = []
    for m, n in SIZES[:3]:
        counts = gqrgen.verify(
            contest.job_spec("S", m, n, "float32", functions=["dia"]), "cortex-m4f", problems=0
        ).instructions
        cells = (f"{counts[f'dia{key}']:,}" for key in ("", "_one_exclusion", "_two_exclusions"))
        rows.append((f"{m} x {n}", *cells))
    publish(
        "speed.md", "dia", table(("Size", "Clean epoch", "One exclusion", "Two, by pairs"), rows)
    )


def on_a_fixed_model(bench: Bench, with_chip: bool) -> None:
    problems = {(m, n): contest.timed_problem("G" if tied else "S", m, n) for m, n, tied in FIXED}
    jobs = [
        (who.correlated() if tied else who, "S", m, n)
        for who in contest.ON_A_FIXED_MODEL
        for m, n, tied in FIXED
    ]

    def traced(who: contest.Contender, job: str, m: int, n: int, folder: Path) -> contest.ChipRun:
        return contest.run_problem_on_chip(who, job, problems[m, n], folder)

    runs = bench.build_all(traced, jobs * with_chip)
    builds = bench.build_all(contest.HostBuild, [(*job, "float64") for job in jobs])
    for (name, _, m, n), run in runs.items():
        check_answer(name, "S", problems[m, n], run.answer, 1e-3)
    for (name, _, m, n), build in builds.items():
        check_answer(name, "S", problems[m, n], build.answer(problems[m, n]), 1e-9)
    cells = {
        "Cortex-M4F": {key: f"{run.instructions:,} ({run.slow})" for key, run in runs.items()},
        "Host": {key: f"{time:,.0f} ns" for key, time in best_times(builds).items()},
    }
    rows = []
    for (where, found), precision in zip(cells.items(), ("float32", "float64"), strict=True):
        small = [(who, "S", 12, 4, precision) for who in contest.ON_A_FIXED_MODEL]
        ratios = worst_ratios(bench.build_all(contest.HostBuild, small), "S", precision)
        for name, ratio in ratios.items():
            rows.append(
                (where, name, *(found.get((name, "S", *m_n), "") for m_n in problems), ratio)
            )
    header = (f"{m} x {n}{', triangular' * tied}" for m, n, tied in FIXED)
    publish("speed.md", "fixed", table(("On", "Contender", *header, "Accuracy ratio"), rows))


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        bench = Bench(Path(name))
        on_host(bench)
        python_speed.batches(Path(name))
        python_speed.main(Path(name))
        with_chip = bool(shutil.which("arm-none-eabi-gcc") and shutil.which("qemu-system-arm"))
        on_a_fixed_model(bench, with_chip)
        if with_chip:
            on_chip(bench)
        else:
            print(f"The Cortex-M4F part is left out. It needs: {INSTALL}", file=sys.stderr)


if __name__ == "__main__":
    main()
