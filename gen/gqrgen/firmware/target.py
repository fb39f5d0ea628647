"""A target: a compiler, a board and an emulator, described by a TOML file."""

import tomllib
from importlib import resources
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, PositiveInt, ValidationError

from ..errors import InputError
from ..files.text import PathLike, read_text
from ..tools import find_tool, host_compiler, run

BUILT_IN = Path(str(resources.files("gqrgen.targets")))
_QEMU = (
    *("-display", "none", "-monitor", "none", "-serial", "none", "-nic", "none"),
    *("-semihosting-config", "enable=on,target=native", "-kernel"),
)


class Target(BaseModel):
    """docs/firmware.md describes the keys. Without a compiler and an emulator, it is the host."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    name: str
    compiler: str | None = None
    size_tool: str = "size"
    install: str = "sudo apt install gcc binutils"
    sources: list[Path]
    linker_script: Path | None = None
    flags: list[str] = []
    link_flags: list[str] = []
    emulator: list[str] = []
    machine: list[str] = []
    mhz: PositiveInt = 1
    rom: int = 0
    ram: int = 0
    rom_size: PositiveInt | None = None
    ram_size: PositiveInt | None = None
    library_stack: int = 0

    def tool(self, name: str) -> str:
        """The path of one of the target's programs."""
        return find_tool(name, f"The target {self.name} needs it: {self.install}")

    def compile_command(self) -> list[str]:
        """The compiler with the options that select the processor."""
        compiler = [self.tool(self.compiler)] if self.compiler else host_compiler()
        sections = ["-ffunction-sections", "-fdata-sections"]
        return [*compiler, *self.flags, *sections, f"-DBOARD_MHZ={self.mhz}u", f"-I{BUILT_IN}"]

    def link_options(self) -> list[str]:
        """What turns objects into an image for the board. These go last on the command line."""
        if self.linker_script is None:
            return [*self.link_flags, "-lm"]
        addresses = {"rom": self.rom, "ram": self.ram, "ram_size": self.ram_size or 0}
        symbols = [f"-Wl,--defsym=board_{key}={value}" for key, value in addresses.items()]
        bare = ["-nostartfiles", "-Wl,--gc-sections", "-Wl,--no-check-sections"]
        return [*self.link_flags, *bare, *symbols, "-T", str(self.linker_script), "-lm"]

    def sizes(self, image: Path) -> tuple[int, int]:
        """The flash and the static RAM that a file takes."""
        text, data, bss = map(
            int, run([self.tool(self.size_tool), image]).splitlines()[1].split()[:3]
        )
        return text + data, data + bss

    def run(self, image: Path, seconds: float, options: tuple[str, ...] = ()) -> str:
        """Run an image, with no network device, and return what it printed."""
        if not self.emulator:
            return run([image], image.parent, seconds)
        emulator = [self.tool(self.emulator[0]), *self.emulator[1:], *self.machine, *options]
        return run([*emulator, *_QEMU, image], image.parent, seconds)


def built_in_targets() -> dict[str, Path]:
    """The files of the targets that ship with gqrgen."""
    return {path.stem: path for path in sorted(BUILT_IN.glob("*/*.toml")) if path.stem != "family"}


def load_target(name: PathLike) -> Target:
    """A built-in target by its name, or any other by the path of its file."""
    path = _locate(str(name), Path())
    try:
        return Target.model_validate(_read(path, 0) | {"name": path.stem})
    except ValidationError as error:
        problems = (f"{'.'.join(map(str, p['loc']))}: {p['msg']}" for p in error.errors())
        raise InputError(f"{path}: {'; '.join(problems)}") from None


def _locate(name: str, folder: Path) -> Path:
    known = built_in_targets()
    if name in known:
        return known[name]
    if (folder / name).is_file():
        return (folder / name).resolve()
    raise InputError(f"no target {name!r}: choose {', '.join(known)}, or give a target's TOML file")


def _read(path: Path, depth: int) -> dict[str, Any]:
    try:
        keys = tomllib.loads(read_text(path))
        if "sources" in keys:
            keys["sources"] = [path.parent / source for source in keys["sources"]]
        if "linker_script" in keys:
            keys["linker_script"] = path.parent / keys["linker_script"]
    except (tomllib.TOMLDecodeError, TypeError) as error:
        raise InputError(f"{path}: {error}") from None
    if "extends" not in keys:
        return keys
    if depth > 8:
        raise InputError(f"{path}: extends leads in a circle")
    return _read(_locate(str(keys.pop("extends")), path.parent), depth + 1) | keys
