"""`make deadline`: what bad epochs cost `dia`, and how often the budget changes its answer."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from figures import publish, table

# isort: split
import gqrgen
import gqrref
from slow_epochs import KINDS, SPEC, epochs_of, instructions, sky, with_faults

EPOCHS, TRIALS = 40, 2_000
STEPS = {"snoop": 20_000, "dia": 10_000}
SIZES = [(24, 5), (12, 4), (10, 4), (10, 5), (8, 4)]


def costs() -> Iterator[list[str]]:
    stated = gqrgen.verify(SPEC, "cortex-m4f").instructions
    for kind in KINDS:
        epochs = epochs_of(kind, EPOCHS)
        yield [kind, *(f"{max(instructions(epochs, call)[0]):,}" for call in STEPS)]
    starts = [epochs_of(kind, 1)[0] for kind in KINDS]
    found = (max(instructions(starts, call, steps=steps)[1]) for call, steps in STEPS.items())
    yield ["The slowest input that a search found", *(f"{count:,}" for count in found)]
    names = "snoop_worst_case", "dia_worst_case_without_alternatives"
    yield ["The stated worst case", *(f"{stated[name]:,}" for name in names)]


def agreement(m: int, n: int) -> list[str]:
    rng, kernel = np.random.default_rng(0), gqrgen.build(SPEC)
    counts = np.zeros(3)
    for _ in range(TRIALS):
        given = with_faults(rng, *sky(rng, m, n), rng.integers(1, 4))
        ours, theirs = kernel.dia(*given), gqrref.dia(*given)
        same = set(ours.excluded) == set(theirs.excluded)
        flagged = ours.ambiguous or ours.uncertain
        counts += same, not (same or flagged), ours.ambiguous and not theirs.ambiguous
    return [f"{m} x {n}", *(f"{100 * count / TRIALS:.2f}" for count in counts)]


if __name__ == "__main__":
    publish("firmware.md", "deadline", table(("Epoch", "`snoop`", "`dia`"), costs()))
    header = (
        "Size",
        "The reference's rows",
        "Others, without a flag",
        "`ambiguous` in the kernel only",
    )
    with ProcessPoolExecutor(2) as pool:
        publish(
            "decisions.md", "budget", table(header, pool.map(agreement, *zip(*SIZES, strict=True)))
        )
