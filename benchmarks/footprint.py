"""`make footprint`: what `gqrgen verify` reports at 24 x 5 in float32."""

import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import contest
from figures import ROOT, publish, table

# isort: split
import families
import gqrgen
import gqrref

SNOOP = {"functions": ["snoop"]}
KERNELS: list[tuple[str, str, dict[str, Any]]] = [
    (
        "cortex-m4f",
        "`snoop`, for size, no error bound",
        SNOOP | {"optimize": "size", "error_bound": False},
    ),
    ("cortex-m4f", "`snoop`, for size", SNOOP | {"optimize": "size"}),
    ("cortex-m4f", "`snoop`", SNOOP),
    ("cortex-m4f", "`snoop`, no shortcut", SNOOP | {"shortcut": False}),
    ("cortex-m4f", "`dia`, for size", {"functions": ["dia"], "optimize": "size"}),
    ("cortex-m4f", "`dia`, `search_budget = 8`", {"functions": ["dia"], "search_budget": 8}),
    ("cortex-m4f", '`dia`, `search = "greedy"`', {"functions": ["dia"], "search": "greedy"}),
    ("cortex-m4f", "`dia`, `max_exclusions = 2`", {"functions": ["dia"], "max_exclusions": 2}),
    ("cortex-m4f", "`dia`, `max_exclusions = 1`", {"functions": ["dia"], "max_exclusions": 1}),
    ("cortex-m4f", "default functions", {}),
    ("cortex-m4f", "default functions, triangular noise", {"noise": "triangular"}),
    ("cortex-m4f", "default functions, general noise", {"noise": "general"}),
    *(
        (target, "`dia`", {"functions": ["dia"]})
        for target in ("cortex-m4f", "cortex-m7", "cortex-m33", "cortex-m55", "rv32imafc")
    ),
    ("cortex-m0", "`dia`, `fma = false`", {"functions": ["dia"], "fma": False}),
    ("cortex-m0", "`dia`, fused in software", {"functions": ["dia"]}),
]
PREPARED: list[tuple[str, int, int, dict[str, Any]]] = [
    ("diagonal", 6, 3, {}),
    ("diagonal", 6, 3, {"max_exclusions": 1}),
    ("diagonal", 24, 5, {}),
    ("triangular", 30, 10, {}),
]


def row(target: str, title: str, keys: dict[str, Any]) -> list[str]:
    base = {"name": "raim", "precision": "float32", "noise": "diagonal"}
    result = gqrgen.verify(
        gqrgen.Spec(**base | keys, max_measurements=24, max_parameters=5), target
    )
    assert result.passed, result.failures
    names = ("snoop", "snoop_worst_case", "dia", "dia_worst_case_without_alternatives")
    counts = (result.instructions.get(name) for name in (*names, "dia_worst_case"))
    return [
        target,
        title,
        *(f"{v:,}" if v else "" for v in (result.flash, result.ram, result.stack, *counts)),
    ]


def prepared_row(noise: str, m: int, n: int, keys: dict[str, Any]) -> list[str]:
    base = {"name": "fixed", "precision": "float32", "functions": ["dia", "prepare"]}
    spec = gqrgen.Spec(**base | keys, noise=noise, measurements=m, parameters=n)
    result = gqrgen.verify(spec, "cortex-m4f")
    assert result.passed, result.failures
    names = ("prepare", "dia_prepared_one_exclusion", "dia_prepared_worst_case")
    sizes = result.flash, result.ram_by_function["dia_prepared"], result.sizes["prepared"]
    title = ", ".join([f"{m} x {n}", noise, *(f"`{key} = {v}`" for key, v in keys.items())])
    return [title, *(f"{v:,}" for v in (*sizes, *(result.instructions[k] for k in names)))]


def problems() -> Iterator[tuple[str, families.Problem]]:
    """What the default `snoop` is counted on."""
    log = ROOT.parent / "shared" / "data" / "gnss" / "javad_gps_glo.csv"
    if log.exists():
        epochs = next(gqrgen.read_log(log))
        A, std, y = (a[epochs.rows(0)] for a in (epochs.A, epochs.std, epochs.y))
        for unit, size in (("metres", 1), ("seconds", 299_792_458)):
            p = families.Problem(A * [1, 1, 1, size, size], np.diag(std), y[:, None], y)
            yield f"A Javad receiver's 17 x 5, its clocks in {unit}", p
    for title, family in (
        ("24 x 5, columns in units from 1e-8 to 1e8", "column_units"),
        ("24 x 5, condition 1e4", "ill_conditioned_design"),
        ("24 x 5, two rows 1e6 times as precise", "two_heavy_rows"),
    ):
        yield title, contest.timed_problem("S", 24, 5, family)


def on_problem(title: str, p: families.Problem) -> list[str]:
    keys = {"max_measurements": 24, "max_parameters": 5, "error_bound": True}
    default = contest.Contender("gqrgen", "ours.c", (contest.RUN_TIME,), keys)
    with tempfile.TemporaryDirectory() as name:
        run = contest.run_problem_on_chip(default, "S", p.rounded("float32"), Path(name) / "build")
    assert np.isclose(run.answer[0], gqrref.snoop(p.model(), p.y).statistic, rtol=1e-2)
    return [title, f"{run.instructions:,}"]


if __name__ == "__main__":
    header = (
        "Target",
        "Kernel",
        "Flash B",
        "RAM B",
        "Of it stack",
        "`snoop`",
        "Worst",
        "`dia`",
        "Worst",
        "With alternatives",
    )
    with ProcessPoolExecutor(2) as pool:
        publish(
            "firmware.md", "footprint", table(header, pool.map(row, *zip(*KERNELS, strict=True)))
        )
        rows = pool.map(on_problem, *zip(*problems(), strict=True))
        publish("firmware.md", "problems", table(("Problem", "Instructions"), rows))
        header = (
            "Kernel",
            "Flash B",
            "RAM B",
            "Of it the value",
            "`prepare`",
            "One fault",
            "Worst",
        )
        rows = pool.map(prepared_row, *zip(*PREPARED, strict=True))
        publish("prepared.md", "prepared", table(header, rows))
