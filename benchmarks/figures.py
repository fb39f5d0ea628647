"""Prints a benchmark's figures as Markdown, and with --write puts them into the docs."""

import platform
import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
WRITE = "--write" in sys.argv
sys.path.append(str(ROOT / "tests"))  # the problem families and the oracle are the tests' own


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def machine() -> str:
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{name[1] if name else platform.machine()}, Python {platform.python_version()}"


def publish(page: str, key: str, text: str) -> None:
    """The docs keep each set of figures between two comments that name it."""
    print(f"\n{key}\n\n{text}", flush=True)
    if WRITE:
        path = ROOT / "docs" / page
        before, rest = path.read_text().split(f"<!-- {key} -->\n")
        after = rest.split("<!-- end -->", 1)[1]
        path.write_text(f"{before}<!-- {key} -->\n{text}\n<!-- end -->{after}")
