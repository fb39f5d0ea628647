"""Numbers as people and programs write them."""

import re

from ..printing import short

_PLAIN = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf|infinity)", re.ASCII)
_FORTRAN = str.maketrans({"d": "e", "\u2212": "-"})
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
NOT_AVAILABLE = frozenset(
    {"", "-", "--", "?", ".", "na", "n/a", "n.a.", "#n/a", "#na", "#nv", "<na>", "\\n"}
    | {"nan", "-nan", "+nan", "null", "none", "nil", "missing", "\u2013", "\u2014"}
)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NA|NV|NAME\?|[A-Z/0]{3,8}!)", re.IGNORECASE)
_STARTS_AS_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d")


def is_not_available(text: str) -> bool:
    """Whether a cell is empty, or says in one of the usual ways that there is no value."""
    return text.strip().strip('"').strip().lower() in NOT_AVAILABLE


def is_spreadsheet_error(text: str) -> bool:
    """Whether a cell is one such as #N/A or #DIV/0!."""
    return bool(_SPREADSHEET_ERROR.fullmatch(text.strip()))


def starts_as_number(text: str) -> bool:
    """Whether a cell is meant as a number, even if it is a misspelled one."""
    return bool(_STARTS_AS_NUMBER.match(text.strip()))


def parse_number(text: str, decimal_mark: str = ".") -> float:
    """Read one number. A decimal mark other than the file's is an error, never a guess."""
    word = text.strip().lower().translate(_FORTRAN)
    if decimal_mark == ",":
        word = word.translate({ord(","): ".", ord("."): ","})
    if not _PLAIN.fullmatch(word):
        shown = f"'{short(text.strip())}' is not a number"
        raise ValueError(shown if word else "the value is missing")
    return float(word)


def decimal_mark_shown(text: str) -> str | None:
    """The mark that this cell proves to be the decimal one. 1,234 and 1.234 prove nothing."""
    word = text.strip()
    for mark in ".,":
        if mark in word and not _GROUPED.fullmatch(word):
            try:
                parse_number(word, mark)
            except ValueError:
                continue
            return mark
    return None
