"""An estimate in float32, with its twins: one in float64, and one in float32 for each cure."""

import copy
from collections.abc import Callable, Iterator
from os import PathLike
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

import gqrref
from gqrref import Sequential
from gqrref.algebra.arrays import Array

from .filters_calls import MODEST, UPDATES, Call, Cure, moved, shrinkage, with_modest_prior
from .filters_record import Record
from .filters_truth import Truth


class Twins:
    """A kernel's `Sequential`, with the results and exceptions of float32.

    Each study has a subclass. Attributes are replaced, never changed, so copies are independent.
    """

    _kinds: tuple[type[Sequential], type[Sequential]]  # float32 and float64
    _record: Record

    def __init__(self, model: gqrref.Model, y: ArrayLike, **options: Any) -> None:
        self._start("Sequential", lambda kind: kind(model, y, **options), {"model": model, "y": y})
        self._record.steps += 1

    @classmethod
    def from_prior(cls, x: ArrayLike, **options: Any) -> Self:
        """See `gqrref.Sequential.from_prior`."""
        self = cls.__new__(cls)
        self._start("from_prior", lambda kind: kind.from_prior(x, **options))
        return self

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """See `gqrref.Sequential.load`. Both precisions go on from the saved state."""
        self = cls.__new__(cls)
        self._start("load", lambda kind: kind.load(path))
        return self

    def save(self, path: str | PathLike[str]) -> None:
        """Write the float32 state."""
        self._single.save(path)

    def predict(
        self, F: ArrayLike, G: ArrayLike | None = None, shift: ArrayLike | None = None, **more: Any
    ) -> None:
        """See `gqrref.Sequential.predict`."""
        self._step(Call("predict", self.x, {"F": F, "G": G, "shift": shift, **more}))

    def __getattr__(self, name: str) -> Any:
        """Any other method goes to all twins, and any other attribute is float32's."""
        if name.startswith("_"):
            raise AttributeError(f"an estimate of a study has no attribute {name!r}")
        if not callable(value := getattr(self._single, name)):
            return value

        def update(model: gqrref.Model, y: ArrayLike, **options: Any) -> Any:
            if isinstance(options.get("hold"), Iterator):  # each twin reads it
                options["hold"] = list(options["hold"])
            return self._step(Call(name, self.x, {"model": model, "y": y, **options}))

        def other(*arguments: Any, **keywords: Any) -> Any:
            return self._step(Call(name, self.x, keywords, arguments))

        return update if name in UPDATES else other

    def _start(
        self,
        name: str,
        make: Callable[[type[Sequential]], Sequential],
        rows: dict[str, Any] | None = None,
    ) -> None:
        record, double, refusal = self._record, None, ""

        def count_failure(single: str, double: str) -> None:
            record.flip(name, single, double, flagged=False)
            record.steps += 1
            for cure in record.open_cures():
                record.trials[cure].flips += 1
                record.trials[cure].unflagged_flips += 1

        try:
            double = make(self._kinds[1])
        except ValueError as error:
            refusal = type(error).__name__
        try:
            single = make(self._kinds[0])
        except ValueError as error:
            if double is not None:
                count_failure(type(error).__name__, "succeeds")
            raise
        if double is None:
            count_failure("succeeds", refusal)
            double = moved(single, self._kinds[1])
        self._single, self._double, self._truth = single, double, Truth.of(double, single)
        self._origin = np.nan_to_num(double.x)
        self._trials = dict.fromkeys(record.open_cures(), single)
        if rows and (vague := self._truth.std > 0).any():
            # To start from rows is to add them to an estimate that has observed nothing.
            blank = copy.copy(double)
            for parameter in range(len(vague)):
                blank.reset(parameter)
            modest = moved(with_modest_prior(blank, double, vague), self._kinds[0])
            for cure in (cure for cure in self._trials if Cure.PRIOR in cure):
                call = Call("add", blank.x, rows).carried(modest, cure)
                self._trials[cure] = call.on(modest).estimate
        self._measure()

    def _step(self, call: Call) -> Any:
        record, before = self._record, self._double
        lead = call.on(self._single)
        if lead.error and call.on(before).error:  # no matter of precision
            raise lead.error
        carried = call.carried(before)
        double = carried.on(before)
        if lead.decision != double.decision:
            record.flip(call.name, lead.decision, double.decision, lead.flagged)
        after = carried.following(before, double, lead)
        truth, modest = Truth.of(after, lead.estimate, self._truth.terms(call)), None
        if call.name in UPDATES:
            shrunk = shrinkage(self._truth.std, truth.std)
            record.shrinkage = shrunk[shrunk < np.inf].max(initial=record.shrinkage)
            if (vague := shrunk > MODEST).any():
                modest = moved(with_modest_prior(before, after, vague), self._kinds[0])
        trials = {}
        for cure in record.open_cures():
            twin = self._trials[cure]
            if modest is not None and Cure.PRIOR in cure:
                twin = modest
            carried = call.carried(twin, cure)
            own = carried.on(twin)
            if twin is not modest or own.error:  # another prior has another test
                record.trials[cure].count(own, double)
            trials[cure] = carried.following(twin, own, lead)
        self._single, self._double, self._truth, self._trials = lead.estimate, after, truth, trials
        self._measure(call)
        record.steps += 1
        if lead.error:
            raise lead.error
        return lead.result

    def _measure(self, call: Call | None = None) -> None:
        record, truth = self._record, self._truth
        for cure, twin in self._trials.items():
            record.trials[cure].measure(record.steps, truth.errors(twin))
        units, gone = truth.units, np.nan_to_num(np.abs(truth.x - self._origin))
        size = _largest(np.abs(truth.x), units)
        record.size, record.travel = (
            max(record.size, size),
            max(record.travel, _largest(gone, units)),
        )
        if call and call.name == "predict" and call.keywords.get("x") is not None:
            record.given_size = max(record.given_size, size)
        if call and call.name in UPDATES:  # rows can be sharper than any one parameter
            model = call.keywords["model"]
            noise = model.noise_scale * model.row_std
            record.travel = max(record.travel, _largest(np.abs(model.A) @ gone, noise))
        record.measure(truth.errors(self._single))


def _largest(values: Array, units: Array) -> float:
    return float(np.max(values[units > 0] / units[units > 0], initial=0.0))
