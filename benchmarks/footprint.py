"""`make footprint`: what `gqrgen verify` reports at 24 x 5 in float32."""

from concurrent.futures import ProcessPoolExecutor
from typing import Any

import gqrgen
from figures import publish, table

SNOOP = {"functions": ["snoop"]}
KERNELS: list[tuple[str, str, dict[str, Any]]] = [
    (
        "cortex-m4f",
        "`snoop`, for size, no error bound",
        SNOOP | {"optimize": "size", "error_bound": False},
    ),
    ("cortex-m4f", "`snoop`, for size", SNOOP | {"optimize": "size"}),
    ("cortex-m4f", "`snoop`", SNOOP),
    ("cortex-m4f", "`dia`, for size", {"functions": ["dia"], "optimize": "size"}),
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


def row(target: str, title: str, keys: dict[str, Any]) -> list[str]:
    base = {"name": "raim", "precision": "float32", "noise": "diagonal"}
    result = gqrgen.verify(
        gqrgen.Spec(**base | keys, max_measurements=24, max_parameters=5), target
    )
    assert result.passed, result.failures
    counts = (result.instructions.get(call) for call in ("snoop", "dia", "dia_worst_case"))
    return [
        target,
        title,
        *(f"{v:,}" if v else "" for v in (result.flash, result.workspace, result.stack, *counts)),
    ]


if __name__ == "__main__":
    header = (
        "Target",
        "Kernel",
        "Flash B",
        "Workspace B",
        "Stack B",
        "`snoop`",
        "`dia`, clean",
        "`dia`, worst",
    )
    with ProcessPoolExecutor(2) as pool:
        publish(
            "firmware.md", "footprint", table(header, pool.map(row, *zip(*KERNELS, strict=True)))
        )
