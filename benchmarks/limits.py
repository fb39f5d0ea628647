"""`make limits`: time and memory at the stated limits. It writes a temporary log of 2 GB."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from figures import ROOT, machine, publish, table

DAY = 864_000  # epochs at 10 Hz
PREAMBLE = """
import numpy as np, gqrref, gqrgen
normal = np.random.default_rng(0).standard_normal
def spec(m, n, precision="float32"):
    sizes = {"measurements": m, "parameters": n}
    return gqrgen.Spec(name="k", precision=precision, noise="diagonal", **sizes)
"""
PROGRAMS = {
    "Reference `snoop`, 1,000,000 independent measurements, 10 parameters": """
gqrref.snoop(gqrref.Model(normal((10**6, 10))), normal(10**6))
""",
    "Reference `snoop`, 5,000 correlated measurements, 10 parameters": """
V = np.eye(5000) + 1 / (1 + abs(np.arange(5000)[:, None] - np.arange(5000)))
gqrref.snoop(gqrref.Model(normal((5000, 10)), cov=V), normal(5000))
""",
    "Build a float32 kernel of 1,024 x 128 and run `dia`": """
result = gqrgen.build(spec(1024, 128)).dia(gqrref.Model(normal((1024, 128))), normal(1024))
assert result.verdict == "accepted"
""",
    "A study's Monte Carlo, 3 x 1,000,000 trials at 12 x 4, builds included": """
from gqrgen.studies import cases, simulation
case = cases.Case(0, gqrref.Model(normal((12, 4))), normal(12), None, [])
kernels = gqrgen.build(spec(12, 4)), gqrgen.build(spec(12, 4, "float64"))
simulation.simulate([case], kernels, 10**6, 0)
""",
}


def measure(title: str, *arguments: object) -> tuple[str, str, str]:
    start = time.perf_counter()
    child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0, title
    return title, f"{time.perf_counter() - start:.2f}", f"{usage.ru_maxrss / 1024:,.0f}"


def write_log(path: Path, epochs: int) -> None:
    """30 measurements and 5 parameters an epoch. The numbers repeat every 1,000 epochs."""
    random = np.random.default_rng(0)
    values = np.column_stack(
        [random.normal(0, 2, 30_000), np.full(30_000, 2), random.uniform(-1, 1, (30_000, 3))]
    )
    rows = [
        f"@,G{i % 30:02},{y:.4f},{s:.4f},{a:.9f},{b:.9f},{c:.9f},1,{i % 2}\n"
        for i, (y, s, a, b, c) in enumerate(values)
    ]
    blocks = ["".join(rows[30 * k : 30 * k + 30]) for k in range(1000)]
    with path.open("w") as log:
        log.write("epoch,id,y,sigma,a0,a1,a2,a3,a4\n")
        log.writelines(
            blocks[epoch % 1000].replace("@", f"{epoch / 10:.1f}") for epoch in range(epochs)
        )


def main(folder: Path) -> None:
    os.environ["GQRGEN_CACHE"] = str(folder / "cache")
    rows = [
        min(
            (measure("`gqrgen --help`", "-m", "gqrgen", "--help") for _ in range(5)),
            key=lambda row: row[1],
        )
    ]
    spec, log = folder / "spec.toml", folder / "log.csv"
    spec.write_text((ROOT / "examples" / "raim.toml").read_text().replace("24", "30"))
    write_log(log, 120)
    rows.append(
        measure(
            "A default `study` of 120 epochs, builds included",
            "-m",
            "gqrgen",
            "study",
            spec,
            log,
            "-o",
            folder / "report.html",
        )
    )
    check = ("-m", "gqrgen", "check", log, "--spec", spec)
    measure("build the kernel", *check)
    for title, epochs in (("a tenth of a day", DAY // 10), ("a day", DAY)):
        write_log(log, epochs)
        rows.append(measure(f"`check`, {title} at 10 Hz, 30 measurements an epoch", *check))
    rows.append(measure("The same day with `--json`", *check, "--json"))
    rows += [measure(title, "-c", PREAMBLE + program) for title, program in PROGRAMS.items()]
    publish(
        "limits.md",
        "measured",
        f"{machine()}, two cores:\n\n" + table(("Job", "Seconds", "Peak MB"), rows),
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
