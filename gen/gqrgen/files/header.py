"""Finds a log's header, its delimiter and its columns."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from ..errors import InputError
from ..printing import short
from .numbers import is_not_available, starts_as_number

_DELIMITERS = (",", "\t", ";", "|", " ")
MOST_PREAMBLE = 1000
_EXPECTED = (
    "a log has the columns y, sigma (or std) and either a0, a1, ... or azimuth and elevation "
    "in degrees, and may have epoch and id"
)
_ROLES = {name: name for name in ("epoch", "id", "y", "sigma")} | {"std": "sigma"}
# Other names of the columns with labels, the surest first. They count only if no column has the
# proper name. Case, punctuation and a unit do not matter.
_USUAL_NAMES = {
    "epoch": "epoch(id|no|num|number|index)? (gps|gnss|utc|unix|rcv|rx)?(time(stamp)?|datetime) "
    "(gps|gnss|rcv|rx|i)?(tow|sow|timeofweek) gpst utc (gps)?sec(ond)?s? t date",
    "period": "(gps|gnss)?(week|wn) date day doy",
    "id": "(satellite|sat|sv)(id|name|no|num|number)? prn (sensor|anchor|beacon)(id)?",
    "system": "gnss(id)? constellation(type|id)? (sat)?sys(tem)?",
    "signal": "(signal|sig)(id|type|name) (freq(uency)?)?band carrier(frequency|freq) "
    "(obscode|codetype) (signal|sig) (frequency|freq|frq) code",
}
_UNIT = "(s|sec|ms|us|ns|millis|micros|nanos|[mg]?hz)?"
_ANGLES = ("azimuth", "elevation")
_ANGLE = re.compile(r"(az|azim|azimuth|el|elev|elevation)[ _]*([(\[]?(deg|degrees?|\xb0)[)\]]?)?")


@dataclass(frozen=True)
class Header:
    """Where the columns are. `numbers` has those of y, sigma and the design, in that order.

    The design of a `sky` is its azimuth and elevation. `labels` has the columns of those that
    the log has of epoch, period (a week or a day, within which the epochs count), id, system
    (the constellation) and signal.
    """

    line: int = field(compare=False)
    delimiter: str
    names: list[str] = field(compare=False)
    numbers: list[int]
    labels: dict[str, int]
    sky: bool = False

    @property
    def epoch(self) -> int | None:
        return self.labels.get("epoch")

    @property
    def id(self) -> int | None:
        return self.labels.get("id")

    @property
    def used(self) -> set[int]:
        return {*self.numbers, *self.labels.values()}


def split(line: str, delimiter: str) -> list[str]:
    """The cells of one line. A space stands for any run of white space."""
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    if delimiter == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def role_of(name: str) -> str | None:
    """What a column of this name gives, if anything."""
    word = name.strip().strip("'").lower()
    if match := re.fullmatch(r"a[ _]?(\d{1,6})", word, re.ASCII):
        return f"a{int(match[1])}"
    if _ANGLE.fullmatch(word):
        return _ANGLES[word[0] == "e"]
    return _ROLES.get(word)


def _label_columns(names: list[str], proper: dict[str, int]) -> dict[str, int]:
    """The columns with labels: by their proper names, or else by their usual ones."""
    words = [re.sub(r"[(\[].*|[\W_]", "", name.lower()) for name in names]
    labels = {role: place for role, place in proper.items() if role in _USUAL_NAMES}
    for role, patterns in _USUAL_NAMES.items():
        for pattern in patterns.split():
            for place, word in enumerate(words):
                if re.fullmatch(pattern + _UNIT, word) and place not in labels.values():
                    labels.setdefault(role, place)
    if "id" not in labels:
        labels.pop("system", None)
        if "epoch" in labels and words[labels["epoch"]] in ("t", "date"):  # as likely a regressor
            del labels["epoch"]
    if "epoch" in proper or "epoch" not in labels:
        labels.pop("period", None)
    return labels


def find_header(lines: Iterator[tuple[int, str]], path: str) -> Header:
    """Consume lines up to the header: the first that names all the columns of a log."""
    nearest = (1, f"{path}: no header was found; {_EXPECTED}")
    for number, line in lines:
        text = line.lstrip("\ufeff").strip("\n")
        text = text.lstrip("#% ") if text.lstrip().startswith(("#", "%")) else text
        for delimiter in _DELIMITERS:
            names = [cell.strip() for cell in split(text, delimiter)]
            roles = [role_of(name) for name in names]
            design = sorted({int(role[1:]) for role in roles if role and role[1:].isdigit()})
            if design:  # it has the last word, and angles beside it are any other columns
                roles = [None if role in _ANGLES else role for role in roles]
            needed = () if design else _ANGLES if set(_ANGLES) & set(roles) else ("a0",)
            missing = [name for name in ("y", "sigma", *needed) if name not in roles]
            where = f"{path}, line {number}"
            prose = delimiter == " " and roles.count(None) > 2 * (len(design) or 4) + 4
            if not missing and not prose and not _is_remark(line, names, roles):
                return _header(number, delimiter, names, roles, design, where)
            if missing and (found := len(set(roles) - {None})) > nearest[0]:
                nearest = found, f"{where}: the column {missing[0]} is missing; {_EXPECTED}"
        if number >= MOST_PREAMBLE:
            break
    raise InputError(nearest[1])


def may_hold_header(text: str) -> bool:
    """A quick test that is never false of a text with a header."""
    lower = text.lower()
    return "sigma" in lower or "std" in lower


def repeats_header(number: int, line: str, header: Header, path: str) -> bool:
    """Whether a later line is the header again, as in joined files. Other columns are an error."""
    if not may_hold_header(line):
        return False
    try:
        other = find_header(iter([(number, line)]), path)
    except InputError:
        return False
    talks = not all(role_of(name) or name in header.names for name in other.names)
    if line.lstrip().startswith(("#", "%")) and talks and other.delimiter == " ":
        return False
    if other != header and (other.delimiter, other.names) != (header.delimiter, header.names):
        raise InputError(
            f"{path}, line {number}: this header has other columns than the one in line "
            f"{header.line}, or has them in another order. Check the two parts apart"
        )
    return True


def is_units_row(cells: list[str], header: Header) -> bool:
    """Whether the first row under the header gives the units of its columns, and no measurement.

    A unit may be 1, but not that of y or sigma. A row of nothing but dashes is one of units too.
    """
    epoch, name, y, sigma, *design = (
        cells[column].strip() if column is not None and column < len(cells) else ""
        for column in (header.epoch, header.id, *header.numbers)
    )
    if any(map(starts_as_number, (y, sigma, epoch, *(cell for cell in design if cell != "1")))):
        return False
    if header.epoch is None and name != "1" and name[-1:].isdigit():
        return False
    if header.delimiter == " " and len(cells) < len(header.names):  # they are not in their columns
        return not any(starts_as_number(cell) for cell in cells if cell != "1")
    unlabelled = header.epoch is not None and (is_not_available(epoch) or epoch == "s")
    return not is_not_available(y) or unlabelled


def _is_remark(line: str, names: list[str], roles: list[str | None]) -> bool:
    """A comment such as "# columns: y sigma a0" talks about the header, but is not it."""
    commented = line.lstrip().startswith(("#", "%"))
    return commented and roles[0] is None and (":" in names[0] or " " in names[0])


def _header(
    line: int,
    delimiter: str,
    names: list[str],
    roles: list[str | None],
    design: list[int],
    where: str,
) -> Header:
    places: dict[str, int] = {}
    for place, role in enumerate(roles):
        if role in places:
            first = places[role]
            raise InputError(
                f"{where}: columns {first + 1} ({short(names[first])}) and {place + 1} "
                f"({short(names[place])}) both give {role}; keep one"
            )
        if role:
            places[role] = place
    for expected, index in enumerate(design, start=min([*design, 1])):
        if index != expected:
            raise InputError(f"{where}: the column a{expected} is missing, but a{index} is there")
    columns = [f"a{index}" for index in design] or _ANGLES
    numbers = [places[role] for role in ("y", "sigma", *columns)]
    labels = _label_columns(names, places)
    if design:  # it has the clocks
        labels.pop("system", None)
    return Header(line, delimiter, names, numbers, labels, not design)
