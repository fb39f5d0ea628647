"""A monitor through a kernel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import gqrref
from gqrref.algebra.arrays import Array
from gqrref.filtering.estimate import Estimate
from gqrref.filtering.update import Offer
from gqrref.monitoring.channels import PATIENCE, Channel, Memory, Numbers
from gqrref.monitoring.steps import listed

from ..errors import SpecError
from .binding import Binding
from .results import read_decision
from .sequential import KernelSequential

_COUNTS = ("epochs", "recoveries", "recovered_at")
_PLAIN = ("barred", "by_hand", "since", "evidence", "out", "seen")
_IN_A_FILTER = ("touches", "waits_since")


def bind_monitor(binding: Binding) -> type[gqrref.Monitor]:
    """A subclass of the reference's class that leaves each call to the C."""
    if "monitor" not in binding.spec.functions:
        raise SpecError('this kernel has no Monitor: add "monitor" to functions in the spec')
    return type("Monitor", (_Monitor,), {"_binding": binding})


class _Monitor(gqrref.Monitor):
    """`gqrref.Monitor`, with all other settings from the kernel's spec."""

    _binding: Binding

    def __init__(
        self,
        patience: int | Sequence[int | None] | None = PATIENCE,
        most_std: ArrayLike | None = None,
    ) -> None:
        spec = self._binding.spec
        own: dict[str, Any] = {"drift": spec.drift, "false_bar": spec.false_bar}
        super().__init__(patience, most_std, max_channels=spec.channels, **own, **spec.dia_settings)
        self._plain = _PLAIN + _IN_A_FILTER * ("sequential" in spec.functions)

    def _snapshot(
        self, model: gqrref.Model, y: ArrayLike, channels: Numbers
    ) -> tuple[gqrref.MonitorResult, Memory]:
        binding, marshal, state = self._binding, self._binding.marshal, self._state(channels)
        binding.function("dia")
        result = binding.run(
            binding.function("monitor_dia"),
            lambda: gqrref.Monitor._snapshot(self, model, y, channels),
            *(marshal.model(model), marshal.data(model, y), channels.tolist(), state),
        )
        decision = read_decision(marshal, result.decision, model)
        watched = gqrref.MonitorResult(**vars(decision), **self._watch(result.watch, model.m))
        return watched, self._read(state, model, channels)

    def _update(
        self, estimate: gqrref.Sequential, offer: Offer, channels: Numbers, most: Array
    ) -> tuple[gqrref.MonitorUpdateResult, Estimate, Memory]:
        binding, state = self._binding, self._state(channels)
        binding.function("sequential")
        if not isinstance(estimate, KernelSequential) or estimate.spec != binding.spec:
            raise gqrref.ModelError("the estimate must be of this kernel's own Sequential")
        limits = np.where(most < np.inf, most, 0.0)
        binding.marshal.store("most_std", state.most_std, limits, limits)
        loaded, y, prior, low = estimate.inputs(offer)
        result = binding.run(
            binding.function("monitor_update"),
            lambda: gqrref.Monitor._update(self, estimate, offer, channels, most),
            *(loaded, y, channels.tolist(), prior, state),
        )
        update, after = estimate.read_update(result.update, offer.model, low)
        watched = gqrref.MonitorUpdateResult(
            **vars(update),
            **self._watch(result.watch, offer.model.m),
            recovered=result.recovered,
            widening=result.widening,
            excess=result.excess,
        )
        return watched, after, self._read(state, offer.model, channels)

    def _watch(self, watch: Any, m: int) -> dict[str, Any]:
        marshal = self._binding.marshal
        return {
            "barred": listed(marshal.view(watch.barred)[:m]),
            "used": listed(~marshal.view(watch.unused)[:m]),
            "w_after": marshal.read(watch.w, m),
        }

    def _state(self, channels: Numbers) -> Any:
        """The memory as a C structure, with the patience of these channels."""
        marshal, memory = self._binding.marshal, self._memory
        state = marshal.ffi.new(marshal.pointer("monitor"))
        for name in (name for name in _COUNTS if hasattr(state, name)):
            setattr(state, name, getattr(memory, name))
        for number, channel in memory.channels.items():
            fields = {name: getattr(channel, name) for name in (*self._plain, "sums", "leads")}
            state.channel[number] = fields | {"row": channel.rows - 1}
        for number in channels.tolist() if hasattr(state, "patience") else ():
            patience = self._rules.patience_of(number)
            state.patience[number] = patience if patience < np.inf else -1
        return state

    def _read(self, state: Any, model: gqrref.Model, channels: Numbers) -> Memory:
        def read(channel: Any) -> Channel:
            up, down = (lead * (lead <= channel.row) for lead in channel.leads)
            plain = {name: getattr(channel, name) for name in self._plain}
            plain["rows"] = channel.row + 1
            return Channel(**plain, sums=(channel.sums[0], channel.sums[1]), leads=(up, down))

        numbers = {*self._memory.channels, *channels[~model.absent].tolist()}
        counts = {name: getattr(state, name, getattr(self._memory, name)) for name in _COUNTS}
        return Memory(**counts, channels={n: read(state.channel[n]) for n in numbers})
