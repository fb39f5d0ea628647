"""Where instructions and bytes go on Cortex-M4F: `profile_chip.py S 24 5 [key=value]`."""

import re
import sys
import tempfile
import tomllib
from collections import Counter
from pathlib import Path

import contest
from gqrgen.tools import run

# Routines so small that their callers say more.
_SMALL = re.compile(
    r"(add|sub)_(product|dot)|larger|exceeds|in_range|is_finite|swap|copy|clear|\w+_parameters"
    r"|add_multiple|read_row|dot|subtract|scale|fill"
)


def main(job: str, m: str, n: str, *keys: str) -> None:
    contender = contest.Contender("gqrgen", "ours.c", keys=tomllib.loads("\n".join(keys)))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name) / "build"
        chip = contest.run_on_chip(contender, job, int(m), int(n), folder)
        listing = run(["arm-none-eabi-objdump", "-d", "image"], folder)
        sizes = {
            address: len(code.replace(" ", "")) // 2
            for address, code in re.findall(r"^ *(\w+):\t([0-9a-f ]+)\t", listing, re.MULTILINE)
        }
        places = run(["arm-none-eabi-addr2line", "-afip", "-e", "image", *sizes], folder)
    executed: Counter[str] = Counter()
    flash: Counter[str] = Counter()
    for address, place in zip(
        sizes, re.split(r"^0x\w+: ", places, flags=re.MULTILINE)[1:], strict=True
    ):
        names = re.findall(r"(\w+) at \S*/build/ours\.c", place)
        if names:
            routine = next((name for name in names if not _SMALL.fullmatch(name)), names[-1])
            executed[routine] += chip.trace[int(address, 16)]
            flash[routine] += sizes[address]
    print(f"{chip.instructions} instructions, {chip.slow} divides and roots, {chip.flash} B")
    for routine, count in executed.most_common():
        print(f"{routine:24}{count:8}{flash[routine]:6} B")


if __name__ == "__main__":
    main(*sys.argv[1:])
