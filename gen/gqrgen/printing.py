"""Text and JSON for the terminal."""

import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

_LONGEST = 40  # characters of a cell or a name
_MOST_NAMES = 8


def strict_json(value: Any) -> str:
    """JSON with null for every number that is not finite."""
    try:
        return json.dumps(value, allow_nan=False)
    except (ValueError, TypeError):
        return json.dumps(_plain(value), allow_nan=False)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def printable(text: object) -> str:
    """Text from a user's file, with nothing in it that a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(text))


def short(text: object) -> str:
    """A cell or a name from a user's file, printable and cut to fit in a message."""
    shown = printable(str(text)[: _LONGEST + 1])
    return shown if len(shown) <= _LONGEST else f"{shown[: _LONGEST - 3]}..."


def counted(count: int, noun: str) -> str:
    """As in "1 epoch" and "2 epochs"."""
    return f"{count} {noun}{'s' * (count != 1)}"


def listed(names: Iterable[object]) -> str:
    """As in "a, b and c". Of many names, the first few."""
    names = list(names)
    words = [short(name) for name in names[:_MOST_NAMES]]
    words += [f"{len(names) - _MOST_NAMES} more"] * (len(names) > _MOST_NAMES)
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def number(value: float, form: str = ".4g") -> str:
    """A number, or a dash for one that does not exist."""
    return "-" if math.isnan(value) else format(value, form)


def table(
    header: Sequence[str], rows: Iterable[Sequence[object]], left: Sequence[int] = (0,)
) -> list[str]:
    """Aligned columns: those in `left` to the left, the others to the right."""
    cells = [list(header), *([printable(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  "
        + "  ".join(
            cell.ljust(width) if place in left else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    ]


@contextmanager
def progress_bar(title: str, *, show: bool = True) -> Iterator[Callable[[float], None]]:
    """A bar on standard error, if that is a terminal. Call what it yields with the share done."""
    if not (show and sys.stderr.isatty()):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(title, total=1.0)
        yield lambda share: bar.update(task, completed=share)
