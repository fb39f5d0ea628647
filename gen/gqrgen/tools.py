"""Finding and running compilers and emulators. Nothing goes through a shell."""

import os
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from .errors import ToolError

_INSTALL_COMPILER = (
    "Install one: `apt install gcc` on Debian or Ubuntu, `dnf install gcc` on Fedora, "
    "`xcode-select --install` on macOS. Or name it in the variable CC"
)


def find_tool(name: str, advice: str) -> str:
    """The path of a program, or an error with the advice on how to get it."""
    path = shutil.which(name)
    if path is None:
        raise ToolError(f"{name} was not found. {advice}")
    return path


def host_compiler() -> list[str]:
    """The command of this machine's C compiler."""
    if words := shlex.split(os.environ.get("CC", "")):
        return [
            find_tool(words[0], f"CC names it as the C compiler. {_INSTALL_COMPILER}"),
            *words[1:],
        ]
    for name in ("cc", "gcc", "clang"):
        if path := shutil.which(name):
            return [path]
    raise ToolError(f"no C compiler was found. {_INSTALL_COMPILER}")


def run(command: Sequence[str | Path], folder: Path | None = None, seconds: float = 600) -> str:
    """Run a program to its end, and return all that it printed."""
    name = Path(command[0]).name
    try:
        done = subprocess.run(
            command,
            cwd=folder,
            timeout=seconds,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            env=os.environ | {"LC_ALL": "C"},
        )
    except subprocess.TimeoutExpired:
        raise ToolError(f"{name} was stopped at the time limit of {seconds:g} s") from None
    except OSError as error:
        raise ToolError(f"{name} cannot be run: {error.strerror}") from None
    if done.returncode:
        raise ToolError(f"{name} failed with exit code {done.returncode}:\n{done.stdout[-4000:]}")
    return done.stdout
