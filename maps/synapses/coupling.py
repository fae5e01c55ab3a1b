"""A synapse as a map sees it."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from maps.arrays import Floats
from maps.codegen.compiled import compute
from maps.errors import InputError, number
from maps.responses.response import Response
from maps.synapses.plasticity import BURST, PERIOD, Plasticity, dynamics_of
from maps.visibility import internal


@internal("duration_in", "parameter_values", "steady_plasticity", "with_checked_values")
@dataclass(frozen=True)
class Coupling:
    """A `strength`, times the factor of any `plasticity`.

    `duration` is that of its pulse, if the response is to be read at another than its own;
    "burst" stands for the presynaptic burst. It starts a `delay` after the presynaptic onset.
    `name` goes before its parameters and variables.
    """

    strength: float
    _: KW_ONLY
    plasticity: Plasticity | None = None
    duration: float | Literal["burst"] | None = None
    delay: float = 0.0
    name: str = ""

    def __post_init__(self) -> None:
        number("strength", self.strength)
        number("delay", self.delay, at_least=0)
        if self.duration not in (None, "burst"):
            number("duration", self.duration, above=0)
        if not isinstance(self.plasticity, Plasticity | None):
            raise InputError(
                f"plasticity must be a rule such as Depression, not {self.plasticity!r}."
            )
        if self.plasticity is not None:
            self.plasticity.require_fractions()

    @property
    def parameter_values(self) -> dict[str, float]:
        values = {"strength": self.strength}
        if self.duration is not None and self.duration != "burst":
            values["duration"] = self.duration
        return {**(self.plasticity.parameters if self.plasticity else {}), **values}

    def duration_in(self, target: Response, source: Response) -> float | None:
        """The duration at which to read the response `target`, checked against its range."""
        if self.duration == "burst" and source.burst == 0:
            raise InputError("it lasts as long as a burst, but the other cell's takes no time.")
        if self.plasticity is not None:
            self.plasticity.require_burst(source.burst)
        duration = target.nearest_duration(
            source.burst if self.duration == "burst" else self.duration
        )
        target.check_input(self.strength if self.plasticity is None else None, duration)
        return duration

    def steady_plasticity(self, period: float, burst: float) -> Floats:
        """The variables of its plasticity in a regular rhythm."""
        formulas = list(dynamics_of(self.plasticity).steady.values())
        return compute(formulas, {**self.parameter_values, PERIOD.name: period, BURST.name: burst})

    def with_checked_values(self, changes: Mapping[str, float]) -> Coupling:
        rest = dict(changes)
        strength = rest.pop("strength", self.strength)
        duration = rest.pop("duration", self.duration)
        rule = self.plasticity and self.plasticity.with_values(rest)
        return dataclasses.replace(self, strength=strength, duration=duration, plasticity=rule)


def free_name(source: str, target: str, taken: Collection[str]) -> str:
    """The default name of a synapse: those of its cells in lower case, as in "ab", "ab2" or "1-2"."""
    # Separators keep two numbers from reading as one.
    separator = "-" if (source[-1:] + target[:1]).isdigit() else ""
    name = stem = f"{source}{separator}{target}".lower()
    index = 1
    while name in taken:
        index += 1
        name = f"{stem}_{index}" if stem[-1].isdigit() else f"{stem}{index}"
    return name
