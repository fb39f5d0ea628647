"""Compiles a kernel for this machine, caches it, and loads it through cffi."""

import contextlib
import hashlib
import io
import json
import os
import platform
import re
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import cffi

from gqrref import distributions
from gqrref.adaptation import set_search, thresholds
from gqrref.integrity import levels, threats
from gqrref.monitoring import channels, recovery
from gqrref.testing import error_bound

from ..errors import ToolError
from ..generation.project import ARITHMETIC_FLAGS
from ..spec import Spec
from ..tools import host_compiler, run
from .sources import host_sources

_FLAGS = ("-std=c99", "-O2", *ARITHMETIC_FLAGS, "-fPIC", "-shared")
_SOURCES_OF_CONSTANTS = (
    distributions,
    error_bound,
    levels,
    set_search,
    threats,
    thresholds,
    channels,
    recovery,
)


@dataclass(frozen=True)
class Library:
    """A loaded kernel, with the host's glue around it."""

    ffi: Any
    lib: Any
    path: Path


def cache_folder() -> Path:
    """Where compiled kernels are kept. It can be deleted at any time."""
    if chosen := os.environ.get("GQRGEN_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gqrgen"


def library_name() -> str:
    """The name under which every kernel is built. On some systems a library remembers it."""
    return "kernel" + {"Windows": ".dll", "Darwin": ".dylib"}.get(platform.system(), ".so")


def load(spec: Spec, flags: Sequence[str] = ()) -> Library:
    """Load the kernel of a spec, compiling it unless an undamaged copy is in the cache."""
    compiler = host_compiler()
    stamp = Path(compiler[0]).stat()
    identity = (spec.to_toml(), compiler, stamp.st_size, stamp.st_mtime, [*flags], _fingerprint())
    name = f"{spec.name}-{_digest(repr(identity).encode())}.json"
    entry = cache_folder().absolute() / name
    if library := _open(entry):
        return library
    try:
        _compile(spec, compiler, flags, entry)
    except OSError:  # the cache cannot be written
        entry = Path(_private_folder().name) / name
        _compile(spec, compiler, flags, entry)
    if library := _open(entry):
        return library
    raise ToolError(f"the compiled kernel in {entry.parent} cannot be loaded; set GQRGEN_CACHE")


@cache
def _private_folder() -> "tempfile.TemporaryDirectory[str]":
    return tempfile.TemporaryDirectory(prefix="gqrgen-")


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


@cache
def _fingerprint() -> str:
    """All that decides the compiled code, apart from the spec and the compiler."""
    templates = Path(str(resources.files("gqrgen.c_template")))
    package = Path(__file__).parents[1]
    files = [
        *sorted(templates.rglob("*.j2")),
        *sorted((package / "generation").glob("*.py")),
        *(package / name for name in ("spec.py", "patterns.py", "codes.py")),
        *(package / "host" / name for name in ("library.py", "sources.py")),
        *(Path(module.__file__ or "") for module in _SOURCES_OF_CONSTANTS),
    ]
    processor = platform.machine() + platform.system()
    if (info := Path("/proc/cpuinfo")).exists():
        with info.open() as lines:
            processor += next(
                (line for line in lines if line.startswith(("flags", "Features"))), ""
            )
    return _digest(b"".join(file.read_bytes() for file in files) + processor.encode())


def _open(entry: Path) -> Library | None:
    """An entry names its library by a digest of both, so damage to either shows."""
    try:
        record = json.loads(entry.read_bytes())
        path = entry.with_name(record["digest"] + Path(library_name()).suffix)
        if _digest(path.read_bytes() + record["binding"].encode()) != record["digest"]:
            return None
        module: dict[str, Any] = {}
        exec(record["binding"], module)
        return Library(module["ffi"], module["ffi"].dlopen(str(path)), path)
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None


def _compile(spec: Spec, compiler: list[str], flags: Sequence[str], entry: Path) -> None:
    """Build in a private folder, then move into place: parallel builds cannot meet halfway."""
    sources = host_sources(spec)
    headers = (f"{spec.name}.h", "host-epochs.h", "host-glue.h")
    entry.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=entry.parent) as name:
        folder = Path(name)
        for file, text in sources.items():
            (folder / file).write_text(text)
        built = folder / library_name()
        files = [*(file for file in sources if file.endswith(".c")), "-o", built.name, "-lm"]
        if platform.system() == "Darwin":
            files.append(f"-Wl,-install_name,@loader_path/{built.name}")
        try:
            run([*compiler, *_FLAGS, "-march=native", *flags, *files], folder)
        except ToolError:
            run([*compiler, *_FLAGS, *flags, *files], folder)
        binding = _binding("".join(sources[file] for file in headers))
        digest = _digest(built.read_bytes() + binding.encode())
        built.replace(entry.with_name(digest + built.suffix))
        (folder / "entry").write_text(json.dumps({"digest": digest, "binding": binding}))
        (folder / "entry").replace(entry)


def _binding(header: str) -> str:
    """cffi's out-of-line module for a header: quicker to load, and to call, than parsing it."""
    not_declarations = (
        r"/\*.*?\*/|#ifdef __cplusplus.*?#endif|#if defined\(__cplusplus\).*?#else"
        r"|^static .*?\n\}"
    )
    header = re.sub(not_declarations, "", header, flags=re.DOTALL | re.MULTILINE)
    builder, module = cffi.FFI(), io.StringIO()
    builder.cdef(re.sub(r"^#(?!define \w+ \d).*$", "", header, flags=re.MULTILINE))
    builder.set_source("binding", None)
    with contextlib.redirect_stdout(io.StringIO()):  # it announces what it writes
        builder.emit_python_code(module)
    return module.getvalue()
