"""Reads a pandas DataFrame as a log, by the rules for a file."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

from ..errors import InputError
from ..printing import short
from .header import Header, find_header
from .rows import LogFile

_CHUNK = 10_000  # rows


class FrameLog(LogFile):
    """Its text has the header in line 1, and then one line a row."""

    def __init__(self, frame: Any) -> None:
        levels = [n for n in frame.index.names if n is not None and n not in frame.columns]
        frame = frame.reset_index(level=levels) if levels else frame
        if len(frame) == 0:
            raise InputError("the DataFrame has no rows")
        self._frame = frame
        super().__init__("the DataFrame", None)

    def place(self, line: int, column: int) -> str:
        return f"{self.path}, row {line - 2}, column {short(self.header.names[column])}"

    def _find_header(self) -> Header:
        names = (" ".join(re.sub('[,"#%]', " ", str(name)).split()) for name in self._frame.columns)
        return find_header(iter([(1, ",".join(names))]), str(self.path))

    def _is_comment(self, number: int, line: str) -> bool:
        return False

    def _texts(self) -> Iterator[str]:
        used = self._frame.set_axis(range(self._frame.shape[1]), axis=1)[sorted(self.header.used)]
        for first in range(0, len(used), _CHUNK):
            self.share_read = first / len(used)
            part = used.iloc[first : first + _CHUNK].apply(_as_cells)
            part = part.reindex(columns=range(len(self.header.names)))
            yield part.to_csv(header=False, index=False, lineterminator="\n")


def _as_cells(column: Any) -> Any:
    """Bytes become text, and text stays within one line.

    Times become text one by one, as pandas would choose their format anew for each chunk.
    """

    def cell(value: object) -> object:
        value = value.decode(errors="replace") if isinstance(value, bytes) else value
        is_text = isinstance(value, str | datetime | timedelta)
        return " ".join(str(value).split()) if is_text else value

    if column.dtype.kind not in "OSMm":
        return column.astype(float) if column.dtype == "float32" else column
    return column.astype(object).map(cell, na_action="ignore")
