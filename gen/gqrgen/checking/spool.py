"""Arrays with an entry a row, kept on disk so that a long log takes no more memory."""

import pickle
import tempfile
import weakref
from collections.abc import Iterator
from typing import Generic, TypeVar

_Block = TypeVar("_Block")
_IN_MEMORY = 2**23  # bytes


class Spool(Generic[_Block]):
    """Blocks in a private file without a name. Fill it, then read it in one loop at a time."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self._count = 0
        weakref.finalize(self, self._file.close)

    def append(self, block: _Block) -> None:
        try:
            pickle.dump(block, self._file, pickle.HIGHEST_PROTOCOL)
        except OSError as error:
            raise OSError(
                f"a temporary file: {error.strerror}; set TMPDIR to a folder with room"
            ) from None
        self._count += 1

    def __iter__(self) -> Iterator[_Block]:
        self._file.seek(0)
        return (pickle.load(self._file) for _ in range(self._count))
