"""`make monitor`: the float32 monitor on real tracks, and what it costs."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from figures import ROOT, publish, table

# isort: split
import gqrgen
import tracks

FOLDER = ROOT.parent / "shared" / "data" / "tracks"
WAYS = ("no test", "a gate", "dia", "monitor")
KEYS = {"name": "watch", "precision": "float32", "noise": "diagonal"}
LATER_STARTS = (3, 9, 20, 40, 60, 100)


def on_tracks(folder: Path) -> Iterator[list[str]]:
    sizes = {"max_measurements": 24, "max_parameters": 9, "max_channels": 32}
    kernel = gqrgen.build(gqrgen.Spec(**KEYS, **sizes, functions=["sequential", "monitor"]))
    for name in tracks.TRACKS:
        yield [name, *(f"{tracks.horizontal_rms(kernel, folder, name, way):.2f}" for way in WAYS)]
    later = [
        [tracks.horizontal_rms(kernel, folder, "berlin", way, start) for start in LATER_STARTS]
        for way in WAYS
    ]
    cells = (f"{np.mean(rms):.1f} ({min(rms):.1f} to {max(rms):.1f})" for rms in later)
    yield ["berlin, from six later starts", *cells]


def costs() -> Iterator[list[str]]:
    for title, function, plain, watched, sizes in (
        (
            "Snapshot, up to 24 x 5",
            "dia",
            "dia",
            "monitor_dia",
            {"max_measurements": 24, "max_parameters": 5},
        ),
        (
            "Filter, 8 x 8",
            "sequential",
            "sequential_dia",
            "monitor_update",
            {"measurements": 8, "parameters": 8},
        ),
    ):
        alone, both = (
            gqrgen.verify(gqrgen.Spec(**KEYS, **sizes, functions=each), "cortex-m4f", problems=5)
            for each in ([function], [function, "monitor"])
        )
        clean, worst = both.instructions[watched], both.instructions[f"{watched}_worst_case"]
        more = clean / alone.instructions[plain] - 1
        yield [title, f"{clean:,} (+{more:.0%})", f"{worst:,}", f"{both.flash - alone.flash:,}"]


if __name__ == "__main__":
    header = ("Kernel", "Clean epoch", "Worst case", "Added flash B")
    publish("monitor.md", "costs", table(header, costs()))
    if FOLDER.exists():
        publish("monitor.md", "tracks", table(("Track", *WAYS), on_tracks(FOLDER)))
    else:
        print(f"The tracks are other people's data, and are not in {FOLDER}")
