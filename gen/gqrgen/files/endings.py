"""Tells a last row that was cut off from one that only lacks its line end.

Nothing in the row itself shows that, so it is compared with the rows before it.
"""

import re
from enum import Enum, auto

from .header import Header, split
from .numbers import is_not_available

_NUMBER = re.compile(r"[-+\u2212]?(?=[.,]?\d)(\d*)(?:[.,](\d*))?([ed][-+]?\d+)?", re.IGNORECASE)
_ENOUGH = 4  # rows, to show how a column is written
_PLENTY = 8  # decimals


class Ending(Enum):
    WHOLE = auto()
    DOUBTFUL = auto()
    CUT = auto()


def judge_ending(line: str, rows: list[list[str]], header: Header) -> Ending:
    """`rows` are the cells of some lines before this one."""
    cells, y = split(line, header.delimiter), header.numbers[0]
    last, cell = len(cells) - 1, cells[-1].strip()
    rows = [[each.strip() for each in row] for row in rows if len(row) > max(header.used)]
    if y < last and is_not_available(cells[y]):
        return Ending.WHOLE if last >= max(header.labels.values(), default=0) else Ending.CUT
    if last < max(header.used) or line.count('"') % 2:
        return Ending.CUT
    if last not in header.used or line[-1] in ' \t"':
        return Ending.DOUBTFUL if rows and len(cells) < min(map(len, rows)) else Ending.WHOLE
    column = [row[last] for row in rows]
    if last not in header.numbers:
        return _judge_label(cell, column, is_epoch=last == header.epoch)
    if last == y and is_not_available(cell):
        return Ending.DOUBTFUL if cell in ("", "-") else Ending.WHOLE
    own = [
        row[last] for row in rows if header.id is not None and row[header.id] == cells[header.id]
    ]
    return _judge_number(cell, column, own[-1] if own else "")


def _judge_label(cell: str, column: list[str], is_epoch: bool) -> Ending:
    """A label is cut if it is a new one, and the start of an earlier one."""
    column = column[-1:] if is_epoch else column
    is_start = cell not in column and any(each.startswith(cell) for each in column)
    return Ending.CUT if is_start else Ending.WHOLE


def _judge_number(cell: str, column: list[str], previous: str) -> Ending:
    """`previous` is the cell that the same id last had."""
    if not (number := _NUMBER.fullmatch(cell)):
        return (
            Ending.CUT
            if re.fullmatch(r"[-+\u2212]?[\d.,]*([ed][-+]?)?", cell, re.I)
            else Ending.WHOLE
        )
    others = [found for each in column if (found := _NUMBER.fullmatch(each))]
    tail, tails = _tail(number), {_tail(each) for each in others}
    if len(others) >= _ENOUGH:
        padded = any(each[3] or (each[2] or "").endswith("0") for each in others)
        # Without padding a number may well have a few digits fewer than the rest.
        if tail < (min(tails) if padded and len(tails) == 1 else min(tails) / 2):
            return Ending.CUT
    if tail:
        is_precise = tail >= _PLENTY and not any(each[3] for each in others)
        return Ending.WHOLE if is_precise or tail >= max(tails, default=0) else Ending.DOUBTFUL
    if previous != cell and previous.startswith(cell) and tails == {0}:
        return Ending.CUT
    could_go_on = any(_tail(each) or len(each[1]) > len(number[1]) for each in others)
    return Ending.DOUBTFUL if could_go_on and cell != previous else Ending.WHOLE


def _tail(number: re.Match[str]) -> int:
    """The length of the decimals and the exponent."""
    return len(number[2] or "") + len(number[3] or "")
