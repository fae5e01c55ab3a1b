"""A cell that keeps its own time."""

from __future__ import annotations

from collections.abc import Mapping

from maps.errors import InputError, number
from neurons.models.model import Model

_WITHOUT_BURSTS = """
phase' = 1/period
when phase >= 1: phase = 0
"""
_WITH_BURSTS = """
phase' = 1/period
v' = 0
when phase >= 1: phase = 0, v = 1
when phase >= {duty}: v = 0
"""


class Pacemaker(Model):
    """A cell that fires once every `period` and takes no input.

    Parameters
    ----------
    period : float
        The time between its onsets. The first comes after one period.
    burst : float, optional
        How long it stays active. Its state ``v`` is then 1, and otherwise 0. Without this or `duty`
        its spikes take no time.
    duty : float, optional
        Instead of `burst`: the fraction of the period for which it is active.
    """

    def __init__(
        self, period: float, *, burst: float | None = None, duty: float | None = None
    ) -> None:
        lengths = {name: x for name, x in (("burst", burst), ("duty", duty)) if x is not None}
        if len(lengths) > 1:
            raise InputError("give a pacemaker either its burst or its duty, not both.")
        with_bursts = _WITH_BURSTS.format(duty="duty" if burst is None else "burst/period")
        super().__init__(
            with_bursts if lengths else _WITHOUT_BURSTS,
            parameters={"period": period, **lengths},
            voltage="v" if lengths else "phase",
            threshold=0.5 if lengths else None,
            name="pacemaker",
        )

    def assign_values(self, values: Mapping[str, float]) -> None:
        super().assign_values(values)
        period = number("period", self.parameters["period"], above=0)
        for name, limit in (("burst", period), ("duty", 1.0)):
            if name in self.parameters and not 0 < self.parameters[name] < limit:
                raise InputError(
                    f"a pacemaker's {name} must lie between 0 and {limit:g}, "
                    f"not at {self.parameters[name]:g}."
                )
