"""Says how the columns of a log were read, wherever that took a guess."""

from collections import Counter

from ..printing import listed, short
from .header import role_of
from .logs import Epochs


def reading_notes(epochs: Epochs) -> list[str]:
    """Sentences on a block, which hold for its whole log."""
    columns, notes = epochs.columns, []
    for role, parts in (("epoch", ("period", "epoch")), ("id", ("system", "id"))):
        names = [columns[part] for part in parts if part in columns]
        if any(role_of(name) != role for name in names):
            notes.append(
                f"The {role} is read from the column{'s' * (len(names) > 1)} {listed(names)}."
            )
    if epochs.ignored:
        notes.append(f"Ignored column{'s' * (len(epochs.ignored) > 1)}: {listed(epochs.ignored)}.")
    if "epoch" not in columns and (repeated := _repeated_ids(epochs)):
        notes.append(
            f"No column gives the epoch, so all rows are one, although ids repeat: "
            f"{listed(repeated)}. If they are from several epochs, name that column epoch."
        )
    if epochs.parameters == ["east", "north", "up", "clock"]:
        cause = "No column gives the id"
        if "id" in columns:
            cause = f"No id in the column {short(columns['id'])} starts with a letter"
        notes.append(f"{cause}, so all rows are taken as one constellation, with one clock.")
    return notes + epochs.notes


def _repeated_ids(epochs: Epochs) -> list[str | int]:
    return [name for name, count in Counter(epochs.ids).items() if count > 1]
