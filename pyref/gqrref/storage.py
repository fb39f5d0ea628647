"""States that outlive a program, as JSON."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .errors import LimitError, ModelError

_VERSION = 1


def save_state(path: str | os.PathLike[str], kind: str, state: dict[str, Any]) -> None:
    """An earlier file is replaced only by a complete one."""
    text = json.dumps({"format": f"gqrgen-{kind}", "version": _VERSION} | state)
    draft = Path(f"{os.fspath(path)}.{os.getpid()}.tmp")
    draft.write_text(text + "\n", encoding="utf-8")
    draft.replace(path)


@contextmanager
def loading(path: str | os.PathLike[str], kind: str) -> Iterator[dict[str, Any]]:
    """What `save_state` wrote. Any fault that the reader finds in it becomes one error."""
    try:
        saved = json.loads(Path(path).read_bytes())
        if saved["format"] != f"gqrgen-{kind}" or saved["version"] != _VERSION:
            raise ValueError(f"it is {saved['format']} version {saved['version']}")
        yield saved
    except LimitError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise ModelError(f"{path} is no {kind} state of version {_VERSION}: {error}") from None
