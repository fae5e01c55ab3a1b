"""One synapse of a circuit."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, field

from maps.errors import InputError, number, require_known
from maps.responses.response import Response
from maps.synapses.plasticity import Plasticity
from maps.visibility import internal
from neurons.circuits.gating import Gating
from neurons.circuits.pacemaker import Pacemaker
from neurons.models.model import Model
from neurons.models.sites import site_voltage
from neurons.responses.pulse import Pulse

Cell = Model | Response


@internal("acting_parameters", "describe_shape", "equivalence_key", "kind_key", "option_values")
@dataclass(frozen=True)
class Synapse:
    """At each onset of `source`, a `pulse` of this `strength` starts in `target`, after any `delay`.

    The default pulse is a jump of the voltage. `plasticity` multiplies the strength by a factor
    taken at that onset. An `electrical` synapse has no pulse: it feeds `target` a current of
    `strength` times the source's voltage minus the target's. With `gating`, its synapse equations
    give the time course, and the pulse at most a reversal. The default `name` joins those of the
    two cells in lower case, as in "ab".

    In a target with several compartments, `site` says which one it acts on, as for a `Pulse`. An
    electrical synapse reads the source's voltage of the same name, and equations read the one that
    spikes, unless `source_site` names another.
    """

    source: str
    target: str
    _: KW_ONLY
    strength: float
    pulse: Pulse = field(default_factory=Pulse)
    plasticity: Plasticity | None = None
    delay: float = 0.0
    electrical: bool = False
    gating: Gating | None = None
    name: str = ""
    site: str | None = None
    source_site: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.pulse, Pulse):
            raise InputError(f"pulse must be a Pulse, not {self.pulse!r}.")
        if self.site is not None:
            if self.pulse.site not in (None, self.site):
                raise InputError("the synapse and its pulse name two different sites. Remove one.")
            object.__setattr__(self, "pulse", dataclasses.replace(self.pulse, site=self.site))
        if self.source_site is not None and not (self.electrical or self.gating):
            raise InputError(
                "source_site is for a synapse that is electrical or has equations. A pulse follows "
                "the spikes of its source. Remove it."
            )
        if not isinstance(self.plasticity, Plasticity | None):
            raise InputError(
                f"plasticity must be a rule such as Depression, not {self.plasticity!r}."
            )
        if self.electrical and not (self.pulse.is_kick and self.plasticity is None):
            raise InputError(
                "an electrical synapse takes only a strength: no pulse, no plasticity."
            )
        if not isinstance(self.gating, Gating | None):
            raise InputError(f"gating must be a Gating, not {self.gating!r}.")
        shaped = self.pulse != Pulse(reversal=self.pulse.reversal, site=self.pulse.site)
        if self.gating and (shaped or self.plasticity or self.electrical):
            raise InputError("a synapse with equations takes only a strength and a reversal.")
        if number("delay", self.delay, at_least=0) and (self.electrical or self.gating):
            raise InputError("only a synapse with a pulse can have a delay. Remove it.")
        self.pulse.check_strength(number("strength", self.strength))

    @staticmethod
    def option_values() -> tuple[str, ...]:
        return tuple(option.name for option in dataclasses.fields(Synapse) if option.kw_only)

    def describe_shape(self, target: Model | Response) -> str:
        if self.gating or self.electrical:
            reversal = None if self.pulse.reversal is None else f"{self.pulse.reversal:g}"
            options = {"reversal": reversal, "site": self.pulse.site, "from site": self.source_site}
            parts = (f"{name} {value}" for name, value in options.items() if value)
            return ", ".join([str(self.gating or "electrical"), *parts])
        delay = f", delay {self.delay:g}" if self.delay else ""
        if not isinstance(target, Model) and target.duration is None:
            return f"as in the response{delay}"
        return f"{self.pulse}{delay}"

    def equivalence_key(self) -> Hashable:
        """Equal for two synapses that act alike."""
        return self.strength, self.kind_key()

    def kind_key(self) -> Hashable:
        """Equal for two synapses that act alike but for their strengths."""
        gating = self.gating and self.gating.equivalence_key()
        kind = self.electrical, gating, self.source_site
        return self.pulse, self.plasticity, self.delay, kind

    @property
    def parameters(self) -> dict[str, float]:
        rule = self.plasticity or self.gating
        of_synapse = {"strength": self.strength, "delay": self.delay}
        return {**(rule.parameters if rule else {}), **self.pulse.parameters, **of_synapse}

    @property
    def acting_parameters(self) -> dict[str, float]:
        """Its `parameters`, without the delay if it cannot have one."""
        parameters = self.parameters
        if self.electrical or self.gating:
            del parameters["delay"]
        return parameters

    def with_values(self, values: Mapping[str, float] | None = None, /, **named: float) -> Synapse:
        """A copy with another strength, or other values in its pulse or plasticity."""
        changes = {**(values or {}), **named}
        states = self.gating.initial if self.gating else ()
        require_known("parameter", changes, [*self.parameters, *states])
        rule = self.plasticity or self.gating
        for name in changes.keys() & (rule.parameters if rule else ()):
            if name in ("strength", "delay", *self.pulse.parameters):
                raise InputError(
                    f"'{name}' names a value of the synapse and one in its formulas. Rename the latter."
                )
        strength, delay = changes.pop("strength", self.strength), changes.pop("delay", self.delay)
        shape = {name: changes.pop(name) for name in self.pulse.parameters if name in changes}
        return dataclasses.replace(
            self,
            strength=strength,
            delay=delay,
            gating=self.gating and self.gating.with_values(changes),
            pulse=self.pulse.with_checked_values(shape),
            plasticity=self.plasticity and self.plasticity.with_values(changes),
        )


def check_ends(synapse: Synapse, source: Cell, target: Cell) -> None:
    if isinstance(target, Pacemaker):
        raise InputError(f"'{synapse.target}' is a pacemaker, which takes no input.")
    if isinstance(source, Pacemaker) and synapse.electrical:
        raise InputError(
            f"'{synapse.source}' is a pacemaker, which has no membrane for a gap junction. "
            "Give the synapse a pulse."
        )
    if isinstance(target, Response) and synapse.pulse != Pulse():
        _check_measured_pulse(synapse.pulse, synapse.target, target)
    for cell, site in ((source, synapse.source_site), (target, synapse.pulse.site)):
        if isinstance(cell, Model) and site is not None:
            site_voltage(cell, site)


def _check_measured_pulse(pulse: Pulse, cell: str, response: Response) -> None:
    """A response holds the effect of its own pulse. Only a duration that it knows can be chosen."""
    options = [*(["kinetic"] if pulse.kinetic else []), *pulse.parameters]
    if pulse.site:
        options.append("site")
    if getattr(response, "infinitesimal", False):
        raise InputError(
            f"the PRC of '{cell}' is infinitesimal, so the strength is the charge of one brief "
            f"input. Give the synapse no pulse. Remove '{options[0]}'."
        )
    if response.pulse_shape:
        if response.pulse_shape != pulse.describe_shape():
            raise InputError(
                f"the response of '{cell}' was measured with another pulse ({response.pulse_shape}). "
                "Give the synapse that shape, or none."
            )
        if pulse.duration is None or response.duration is not None:
            return
    if response.duration is not None:
        options = [name for name in options if name != "duration"]
        if options == ["reversal"] and pulse.follows_source:
            return  # That is how a synapse asks for the duration of the presynaptic burst.
    if options:
        raise InputError(
            f"'{options[0]}' cannot act, since the response of '{cell}' already holds the effect of "
            "the input that it was measured with. Remove it."
        )
