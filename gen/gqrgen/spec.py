"""The spec: everything that a kernel is generated from."""

import difflib
import re
import tomllib
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from gqrref.adaptation.set_search import MAX_SETS, count_sets
from gqrref.adaptation.thresholds import Detection, Search
from gqrref.integrity.threats import FALSE_ALERT, MAX_UNMONITORED, RISK, Budgets
from gqrref.monitoring.channels import LEAST_DRIFT, MOST_DRIFT, MOST_FALSE_BAR

from .errors import SpecError
from .files.text import PathLike, read_text
from .patterns import Envelope, check_pattern

Function = Literal[
    "glr",
    "snoop",
    "dia",
    "reliability",
    "covariance",
    "constraint_tests",
    "sequential",
    "protection",
    "monitor",
    "prepare",
]
FUNCTIONS: tuple[Function, ...] = get_args(Function)
MAX_MEASUREMENTS = 1024
MAX_PARAMETERS = 128
MAX_GROUPS = 256
MAX_MODES = 20_000

Measurements = Annotated[int, Field(ge=1, le=MAX_MEASUREMENTS)]
Parameters = Annotated[int, Field(ge=1, le=MAX_PARAMETERS)]

# NAME.h is on the include path, where it would hide the standard header of that name.
_HEADERS = frozenset(
    "assert complex ctype errno features fenv float inttypes limits locale math memory newlib "  # noqa: SIM905
    "picolibc setjmp signal stdarg stdbool stddef stdint stdio stdlib string strings time "
    "unistd wchar".split()
)

_KEYWORDS = frozenset(
    "auto break case char const continue default do double else enum extern for goto if inline "  # noqa: SIM905
    "int long register restrict return short signed sizeof static struct switch typedef union "
    "unsigned void volatile while".split()
)


class Spec(BaseModel):
    """What to generate. docs/spec.md describes every key."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True)

    name: str
    precision: Literal["float32", "float64"]
    noise: Literal["diagonal", "triangular", "general"]
    measurements: Measurements | None = None
    max_measurements: Measurements | None = None
    parameters: Parameters | None = None
    max_parameters: Parameters | None = None
    max_fault_dimension: Measurements = 1
    max_constraints: Annotated[int, Field(ge=0, le=MAX_PARAMETERS)] = 0
    functions: Annotated[tuple[Function, ...], Field(strict=False, min_length=1)] = FUNCTIONS[:5]
    alpha: Annotated[float, Field(ge=1e-15, lt=1)] = 0.001
    power: Annotated[float, Field(gt=0, le=1 - 1e-12)] = 0.8
    error_bound: bool = True
    optimize: Literal["speed", "size"] = "speed"
    fma: bool = True
    max_exclusions: Annotated[int, Field(ge=1, le=64)] = 3
    max_alternatives: Annotated[int, Field(ge=1, le=65536)] = 256
    b_method: bool = False
    unknown_variance: bool | None = None
    shortcut: bool | None = None
    detection: Detection = "overall"
    search: Search = "pairs"
    search_budget: Annotated[int, Field(ge=1, le=30_000)] = 16
    max_groups: Annotated[int, Field(ge=0, le=MAX_GROUPS)] = 0
    risk: Annotated[tuple[float, ...], Field(strict=False)] = RISK
    false_alert: Annotated[tuple[float, ...], Field(strict=False)] = FALSE_ALERT
    max_unmonitored: float = MAX_UNMONITORED
    protect_pairs: bool = True
    max_channels: Measurements | None = None
    drift: Annotated[float, Field(ge=LEAST_DRIFT, le=MOST_DRIFT)] = 2.0
    false_bar: Annotated[float, Field(ge=1e-30, le=MOST_FALSE_BAR)] = 1e-6
    transition_pattern: Annotated[tuple[str, ...], Field(strict=False)] | None = None
    noise_pattern: Annotated[tuple[str, ...], Field(strict=False)] | None = None

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise SpecError("; ".join(_explain(problem) for problem in error.errors())) from None

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a TOML file."""
        try:
            return cls(**tomllib.loads(read_text(path)))
        except (tomllib.TOMLDecodeError, SpecError, RecursionError) as error:
            raise SpecError(f"{path}: {error}") from None

    def replace(self, **keys: Any) -> Self:
        """A copy with some keys changed."""
        return type(self)(**self.model_dump(exclude_none=True) | keys)

    def with_protection(self, **keys: Any) -> Self:
        """The same, for keys that add `protection`. It watches pairs only if there is room."""
        events = self.m + keys.get("max_groups", self.max_groups)
        pairs = self.protect_pairs and count_sets(events, 2) <= MAX_MODES
        return self.replace(protect_pairs=pairs, search="greedy", **keys)

    def to_toml(self) -> str:
        """The spec as a file would hold it, with every default written out."""

        def value(item: object) -> str:
            if isinstance(item, tuple):
                return f"[{', '.join(map(value, item))}]"
            return f'"{item}"' if isinstance(item, str) else str(item).lower()

        keys = self.model_dump(exclude_none=True)
        return "".join(f"{key} = {value(item)}\n" for key, item in keys.items())

    @property
    def m(self) -> int:
        """The most measurements."""
        return self.measurements or self.max_measurements or 0

    @property
    def n(self) -> int:
        """The most parameters."""
        return self.parameters or self.max_parameters or 0

    @property
    def channels(self) -> int:
        """The most sensors that a monitor follows."""
        return self.max_channels or self.m

    @property
    def takes_unknown_variance(self) -> bool:
        """Whether the F test and studentized w are generated."""
        return self.optimize == "speed" if self.unknown_variance is None else self.unknown_variance

    @property
    def studentizes_in_dia(self) -> bool:
        """Whether `dia` can find a fault when the variance is unknown."""
        return (
            "dia" in self.functions and self.takes_unknown_variance and self.detection != "overall"
        )

    @property
    def decides(self) -> bool:
        """Whether the kernel can exclude rows: by `dia`, or in the update of an estimate."""
        return "dia" in self.functions or "sequential" in self.functions

    @property
    def has_exact_rows(self) -> bool:
        """Whether a row may be free of noise: a constraint, or one that general noise misses."""
        return self.noise == "general" or self.max_constraints > 0

    @property
    def takes_shortcut(self) -> bool:
        """Whether the certified shortcut is generated. It does not serve every spec."""
        wanted = self.optimize == "speed" if self.shortcut is None else self.shortcut
        served = set(self.functions) - {"constraint_tests", "sequential", "monitor", "prepare"}
        return wanted and self.noise != "general" and bool(served)

    @property
    def envelope(self) -> Envelope:
        """Where a time step can have entries."""
        return Envelope.of(self.n, self.transition_pattern, self.noise_pattern)

    @property
    def budgets(self) -> Budgets:
        """Those of the protection levels."""
        return Budgets(self.risk, self.false_alert, self.max_unmonitored)

    @property
    def protection_settings(self) -> dict[str, Any]:
        """The keywords with which `gqrref.protection` works as this kernel does."""
        return vars(self.budgets) | {"protect_pairs": self.protect_pairs}

    @property
    def modes(self) -> int:
        """The most fault modes that `protection` watches."""
        return count_sets(self.m + self.max_groups, 1 + self.protect_pairs)

    @property
    def dia_settings(self) -> dict[str, Any]:
        """The keywords with which `gqrref.dia` decides as this kernel does."""
        keys = ("alpha", "power", "max_exclusions", "b_method", "detection", "search")
        return {key: getattr(self, key) for key in keys}

    @property
    def search_depth(self) -> int:
        """The largest sets among which `dia` chooses; 0 if it takes one hypothesis at a time."""
        if self.search == "subsets":
            return self.max_exclusions
        return 2 if self.search == "pairs" and self.max_exclusions > 1 else 0

    @field_validator("name")
    @classmethod
    def _check_name(cls, name: str) -> str:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,31}", name):
            raise ValueError(
                f"{name!r} is no C identifier fit for a prefix: use a letter, "
                "then at most 31 letters, digits or underscores"
            )
        if name in _KEYWORDS:
            raise ValueError(f"{name!r} is a keyword of C, not an identifier")
        if name.lower() in _HEADERS:
            raise ValueError(f"{name}.h would hide the standard header of that name")
        return name

    @field_validator("functions")
    @classmethod
    def _order_functions(cls, functions: tuple[Function, ...]) -> tuple[Function, ...]:
        return tuple(function for function in FUNCTIONS if function in functions)

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        for key in ("measurements", "parameters"):
            if (getattr(self, key) is None) == (getattr(self, f"max_{key}") is None):
                raise ValueError(
                    f"give either {key} (always that many) or max_{key} (up to that many)"
                )
        rows = self.m + self.max_constraints
        if rows < self.n and "sequential" not in self.functions:
            raise ValueError(
                f"{self.m} measurements and {self.max_constraints} constraints "
                f"cannot determine {self.n} parameters"
            )
        room = max(rows - (self.parameters or 1), 1)
        if self.max_fault_dimension > min(room, self.m):
            raise ValueError(
                f"max_fault_dimension is {self.max_fault_dimension}, "
                f"but the redundancy is at most {min(room, self.m)}"
            )
        if "constraint_tests" in self.functions and not self.max_constraints:
            raise ValueError("functions has constraint_tests, which needs max_constraints >= 1")
        if "monitor" in self.functions and not self.decides:
            raise ValueError('functions has monitor, which needs "dia" or "sequential" beside it')
        if "prepare" in self.functions and {"snoop", "dia"}.isdisjoint(self.functions):
            raise ValueError('functions has prepare, which needs "snoop" or "dia" beside it')
        if self.power <= self.alpha:
            raise ValueError(f"power ({self.power}) must exceed alpha ({self.alpha})")
        if self.b_method and self.detection == "either":
            raise ValueError(
                'detection = "either" keeps its false alarms within alpha, and b_method does not: '
                "choose one"
            )
        if (sets := count_sets(self.m + self.max_groups, self.search_depth)) > MAX_SETS:
            raise ValueError(
                f'search = "{self.search}" would compare {sets:,} sets of up to '
                f"{self.search_depth} among {self.m + self.max_groups} rows and groups; the limit "
                f'is {MAX_SETS:,}. Lower max_exclusions, or set search = "pairs"'
            )
        return self

    @model_validator(mode="after")
    def _check_patterns(self) -> Self:
        for key in ("transition_pattern", "noise_pattern"):
            if (pattern := getattr(self, key)) is not None:
                check_pattern(key, pattern, self.n)
        return self

    @model_validator(mode="after")
    def _check_protection(self) -> Self:
        protected = len(self.budgets.risk)
        if "protection" not in self.functions:
            return self
        if self.noise != "diagonal":
            raise ValueError(f'protection needs noise = "diagonal", and this is "{self.noise}"')
        if protected > self.n:
            raise ValueError(
                f"risk has budgets for {protected} parameters, but there are only {self.n}. "
                "By default they are for east, north and up"
            )
        if self.modes > MAX_MODES:
            raise ValueError(
                f"protection would keep {self.modes:,} fault modes; the limit is {MAX_MODES:,}. "
                "Set protect_pairs = false"
            )
        return self


def _nearest(word: object, choices: list[str]) -> str:
    close = difflib.get_close_matches(str(word).strip().lower(), choices, n=1, cutoff=0.5)
    return f" (did you mean {close[0]}?)" if close else ""


def _explain(problem: Any) -> str:
    key = str(problem["loc"][0]) if problem["loc"] else ""
    given = problem["input"]
    if problem["type"] == "extra_forbidden":
        return f"unknown key {key!r}{_nearest(key, list(Spec.model_fields))}"
    if problem["type"] == "missing":
        return f"the key {key} is missing"
    if problem["type"] == "value_error":
        return f"{key}{': ' if key else ''}{problem['ctx']['error']}"
    hint = _nearest(given, re.findall(r"'(\w+)'", problem["msg"]))
    wanted = problem["msg"].replace("Input should", "it should").replace("tuple", "list")
    return f"{key} is {given!r}, but {wanted[0].lower()}{wanted[1:]}{hint}"
