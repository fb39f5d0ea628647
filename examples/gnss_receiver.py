"""A GNSS receiver: one pseudorange goes wrong for ten seconds, and float32 C excludes it.

Give a folder to keep the simulated log and the generated kernel in.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import gqrgen

SPEC = Path(__file__).with_name("raim.toml")
FAULTY, START, END, METRES = "G05", 30, 39, 40.0


def simulate(path: Path) -> None:
    """A minute of observed-minus-computed pseudoranges, as a receiver would log them."""
    random = np.random.default_rng(1)
    azimuths = np.radians([10, 55, 100, 140, 185, 230, 275, 320, 345])
    elevations = np.radians([70, 25, 45, 15, 55, 30, 20, 40, 10.6])
    lines = ["epoch,id,y,sigma,a0,a1,a2,a3"]
    for epoch in range(60):
        for number, (azimuth, height) in enumerate(zip(azimuths, elevations, strict=True), 1):
            elevation = height - np.radians(epoch / 60)
            if elevation < np.radians(10):  # the lowest satellite sets
                continue
            flat = np.cos(elevation)
            row = [-flat * np.sin(azimuth), -flat * np.cos(azimuth), -np.sin(elevation), 1]
            name, sigma = f"G{number:02}", 0.8 / np.sin(elevation)
            y = np.dot(row, [2.0, -1.0, 3.0, 10.0]) + random.normal(0, sigma)
            y += METRES if name == FAULTY and START <= epoch <= END else 0
            lines.append(f"{epoch},{name},{y:.4f},{sigma:.4f}," + ",".join(f"{a:.6f}" for a in row))
    path.write_text("\n".join(lines) + "\n")


def main(folder: Path) -> None:
    gqrgen.generate(SPEC, folder / "raim")
    simulate(folder / "log.csv")
    print(f"The kernel is in {folder / 'raim'}, and the log is {folder / 'log.csv'}.")
    print(f"In it, {FAULTY} is {METRES:g} m off in epochs {START} to {END}. The kernel finds:")

    kernel = gqrgen.build(SPEC)
    for block in gqrgen.read_log(folder / "log.csv"):
        batch = kernel.dia_batch(block.A, block.y, std=block.std, sizes=block.sizes)
        for epoch in np.flatnonzero(batch.verdict == "adapted"):
            excluded = block.ids[block.rows(epoch)][batch.excluded[epoch, 0]]
            statistic = f"{batch.statistic[epoch]:.1f} +/- {batch.error_bound[epoch]:.0e}"
            print(f"  epoch {block.labels[epoch]}: statistic {statistic}, {excluded} excluded")
        print(batch)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
