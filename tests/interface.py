"""What a user's program or script can depend on, as plain data. tests/release/ keeps a copy."""

import dataclasses
import enum
import inspect
import json
import re

import typer

import gqrgen
import gqrref
import support
from gqrgen.cli import app

RELEASE = support.ROOT / "tests" / "release"
REQUIRED = "(required)"
# Of a kernel's methods, these stand in for the reference. test_release.py calls the others.
KERNEL_CALLS = (
    *("glr", "snoop", "dia", "reliability", "covariance", "uncorrelated_residuals"),
    *("constraint_tests", "cholesky", "Sequential", "snoop_batch", "dia_batch", "glr_batch"),
    *("Model", "ModelError", "protection", "protection_batch", "Threats"),
    *("Monitor", "prepare"),
)


PUBLIC_STRUCTURES = ("model", "alternative", "group", "threats", "test", "dia_step", "estimate")
PUBLIC_STRUCTURES += ("transition", "covariance_matrix", "monitor", "channel", "watch")


def stored(name):
    return json.loads((RELEASE / name).read_text())


def signature(function):
    """Each parameter as its name, whether it can be given by position, and its default."""

    def default(value):
        if value is inspect.Parameter.empty:
            return REQUIRED
        return "(a function)" if callable(value) else repr(value)

    return [
        [each.name, each.kind is each.POSITIONAL_OR_KEYWORD, default(each.default)]
        for each in inspect.signature(function).parameters.values()
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]


def members(cls):
    if cls is gqrgen.Kernel:
        return [name for name in KERNEL_CALLS if hasattr(cls, name)]
    if cls is gqrgen.Spec:
        return [name for name in ("load", "replace", "to_toml") if hasattr(cls, name)]
    if issubclass(cls, Exception | enum.Enum):
        return []
    fields = (
        [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    )
    return sorted({*fields, *(name for name in dir(cls) if not name.startswith("_"))})


def python():
    """Every public name, with the signature of what can be called and the bases of exceptions."""
    exported = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in (gqrref, gqrgen)
        for name in module.__all__
    }
    (log,) = gqrgen.read_log(RELEASE / "log.csv")
    exported["read_log()"] = type(log)
    exported["read_model()"] = type(gqrgen.read_model(RELEASE / "model.json"))
    exported["study()"] = inspect.signature(gqrgen.study).return_annotation
    exported["verify()"] = inspect.signature(gqrgen.verify).return_annotation
    names, signatures = [], {}
    for path, item in exported.items():
        names.append(path)
        built_by_users = dataclasses.is_dataclass(item) or item in (gqrref.Model, gqrref.Sequential)
        if inspect.isfunction(item) or (built_by_users and not path.endswith("()")):
            signatures[path] = signature(item)
        if inspect.isclass(item):
            if issubclass(item, Exception):
                names += [f"{path} is a {base.__name__}" for base in item.__mro__[1:-3]]
            for name in members(item):
                names.append(f"{path}.{name}")
                if inspect.isroutine(member := getattr(item, name, None)) and callable(member):
                    signatures[f"{path}.{name}"] = signature(member)
    names += [f"Model().{name}" for name in vars(gqrref.Model([[1]])) if not name.startswith("_")]
    names += [f"gqrgen.Status.{status.name} = {status.value}" for status in gqrgen.Status]
    return {"names": names, "signatures": signatures}


def spec_keys():
    """Each key with its default."""
    fields = gqrgen.Spec.model_fields.items()
    return {key: REQUIRED if field.is_required() else repr(field.default) for key, field in fields}


def commands():
    """For each command, its arguments by position and its flags, with their defaults."""
    group, found = typer.main.get_command(app), {}
    for name, command in {"gqrgen": group, **group.commands}.items():
        found[name] = {}
        for place, each in enumerate(command.params):
            for key in each.opts if each.param_type_name == "option" else [f"argument {place}"]:
                found[name][key] = REQUIRED if each.required else repr(each.default)
    return found


def records(*arguments):
    """What a command prints with --json."""
    return [json.loads(line) for line in support.cli(*arguments, "--json").stdout.splitlines()]


def json_fields(value, path=""):
    """The path of every field, with the entries of a list taken together."""
    if isinstance(value, dict):
        inner = (json_fields(item, f"{path}.{key}") for key, item in value.items())
        return {f"{path}.{key}" for key in value}.union(*inner)
    if isinstance(value, list):
        return set().union(*(json_fields(item, path) for item in value))
    return set()


def c_header(spec):
    """The fields of each public structure, each function's type and each constant's value."""
    library = gqrgen.build(spec).library
    ffi, lib, prefix = library.ffi, library.lib, f"{spec.name}_"

    def named(ctype):
        """A status or a verdict is an enumeration or an int, as the compiler allows."""
        return re.sub(rf"(enum )?{prefix}(status|verdict)\b", "int", ctype.cname)

    found = {"structures": {}, "functions": {}, "constants": {}}
    for name in ffi.list_types()[0]:
        ctype = ffi.typeof(name)
        if name.removeprefix(prefix) in PUBLIC_STRUCTURES or name.endswith("_result"):
            found["structures"][name] = [[key, named(field.type)] for key, field in ctype.fields]
    for name in dir(lib):
        if name.startswith(prefix):
            found["functions"][name] = named(ffi.typeof(getattr(lib, name)))
        elif name.startswith(prefix.upper()):
            found["constants"][name] = getattr(lib, name)
    return found
