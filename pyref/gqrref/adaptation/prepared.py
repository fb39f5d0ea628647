"""One model, factored once for many y."""

import copy
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, NoReturn

from numpy.typing import ArrayLike

from ..factorization.gqr import Gqr
from ..models.model import Model
from ..results import DiaResult, SnoopResult
from ..testing.likelihood_ratio import snoop_on
from .procedure import criteria_for, dia_on, keeping_datum
from .thresholds import Criteria, Detection, Search, check_search


def prepare(
    model: Model,
    *,
    alpha: float = 0.001,
    power: float = 0.8,
    max_exclusions: int = 3,
    b_method: bool = False,
    detection: Detection = "overall",
    search: Search = "pairs",
) -> "Prepared":
    """Factor a model once, for `snoop` and `dia` on many y. The settings are those of `dia`."""
    check_search(search, max_exclusions)
    criteria = criteria_for(model, alpha, power, b_method, detection)
    return _Factored(model, criteria, search, max_exclusions)


class Prepared(ABC):
    """What `prepare` returns. No call changes it, so threads may share one.

    A y with masked entries has a model of its own, which is factored for that call.
    """

    def __init__(self, model: Model) -> None:
        self._model = copy.copy(model)

    @property
    def model(self) -> Model:
        """The model as it was prepared."""
        return copy.copy(self._model)

    def __repr__(self) -> str:
        return f"Prepared({self._model})"

    if not TYPE_CHECKING:  # a type checker would take any name for a member

        def __getattr__(self, name: str) -> NoReturn:
            raise AttributeError(
                f"a prepared model has only snoop(y) and dia(y), and no {name!r}. "
                "Where a Model is wanted, pass its .model"
            )

    def snoop(self, y: ArrayLike) -> SnoopResult:
        """The same as `snoop(model, y)`. A kernel's `snoop_batch` takes many y at once."""
        return self._snoop(self._model.for_data(y), y)

    def dia(self, y: ArrayLike) -> DiaResult:
        """The same as `dia(model, y)`. Groups and alternatives need that call."""
        return keeping_datum(lambda model: self._dia(model, y), self._model.for_data(y))

    @abstractmethod
    def _snoop(self, model: Model, y: ArrayLike) -> SnoopResult:
        """For the prepared model, or for one that lacks further rows."""

    @abstractmethod
    def _dia(self, model: Model, y: ArrayLike) -> DiaResult:
        """Likewise."""


class _Factored(Prepared):
    def __init__(self, model: Model, criteria: Criteria, search: Search, limit: int) -> None:
        super().__init__(model)
        self._kept = Gqr(self._model)
        self._criteria, self._search, self._limit = criteria, search, limit

    def _gqr(self, model: Model) -> Gqr:
        return self._kept if model is self._model else Gqr(model)

    def _snoop(self, model: Model, y: ArrayLike) -> SnoopResult:
        return snoop_on(self._gqr(model), model.measurements(y), self._criteria.alpha)

    def _dia(self, model: Model, y: ArrayLike) -> DiaResult:
        return dia_on(self._gqr(model), y, self._criteria, self._search, self._limit)
