"""The full equations of a circuit."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Collection, Sequence

from maps.codegen.compiled import compute
from maps.errors import ComputationError, InputError, PulselockError, error_context
from maps.formulas.tree import ONE, TIME, Expr, apply, select, substitute
from maps.synapses.plasticity import BURST, PERIOD, Plasticity
from maps.synapses.profile import Profile
from neurons.circuits.circuit import Circuit, Synapse
from neurons.circuits.delays import DelayLine
from neurons.cycles.cycle import limit_cycle
from neurons.cycles.downstroke import can_recross, downstroke_time
from neurons.engine.layout import Status
from neurons.engine.runs import BlowUpError, Runs
from neurons.engine.system import System
from neurons.models.membrane import Membrane
from neurons.models.model import Model
from neurons.responses.pulse import connect, driving_force

# Any finite factor of a synapse is below this, and NaN is not.
_FINITE = 1e300


class DelayOverflowError(ComputationError):
    """A synapse has more spikes under way than it has room for."""


def _downstroke(cell: Model, inputs: Sequence[Synapse]) -> float | None:
    """That of a cell which fires alone, if a pulse that it receives can excite it."""
    pulses = [s.pulse for s in inputs if s.strength > 0 and not (s.electrical or s.gating)]
    if not (can_recross(cell) and any(pulse.can_fire(cell) for pulse in pulses)):
        return None
    # The threshold is fixed, or the search might settle on another than the circuit uses.
    alone = cell.with_settings(voltage=cell.voltage, threshold=cell.threshold, noise=False)
    try:
        with warnings.catch_warnings(action="ignore"):
            return downstroke_time(limit_cycle(alone))
    except PulselockError:
        return None


def _far_side(junction: Synapse, source: Membrane, compartment: str) -> Expr:
    """The source's voltage at a gap junction, which by default joins two like compartments."""
    like = compartment if compartment in source.model.states else None
    return source.voltage_at(junction.source_site or like)


class Assembly:
    """`circuit` as one `system`, with a membrane for each of its `cells`.

    Each synapse with a delay has a line in `delay_lines`, with the `capacity` for so many spikes.
    `plasticity_variables` has the system's names for those that a map calls ``ab.resource`` and the
    like. `error_flags` are variables that stay zero while a run is sound.
    """

    def __init__(self, circuit: Circuit, capacity: int = 2) -> None:
        self.circuit, self.system, self.capacity = circuit, System(), capacity
        self.cells: dict[str, Membrane] = {}
        self.delay_lines: dict[str, DelayLine] = {}
        self.plasticity_variables: dict[str, str] = {}
        self.strength_variables: dict[str, str] = {}
        # By synapse, the variable that notes a period at which its profile had no value.
        self._undefined_periods: dict[str, str] = {}
        self._owners: dict[str, str] = {}
        for name, cell in circuit.cells.items():
            if not isinstance(cell, Model):
                raise InputError(
                    f"cell '{name}' is a response and has no equations to simulate. Give it a model."
                )
            downstroke = _downstroke(
                cell, [s for s in circuit.synapses.values() if s.target == name]
            )
            self.cells[name] = Membrane(self.system, cell, f"{name}.", downstroke=downstroke)
            self._note_owner(name)
        for name, synapse in circuit.synapses.items():
            with error_context(f"synapse '{name}'"):
                self._add(synapse)
            self._note_owner(name)
        # A cell's memory of its last burst is added by the first synapse that asks for it.
        for name, membrane in self.cells.items():
            self._owners |= dict.fromkeys(membrane.remembering(spike=0, onset=0, end=0), name)

    def _note_owner(self, owner: str) -> None:
        """The variables that have just been added belong to this cell or synapse."""
        for name in itertools.islice(self.system.values, len(self._owners), None):
            self._owners[name] = owner

    def variables_of(self, owners: Collection[str]) -> list[str]:
        """Those of some cells and synapses."""
        return [name for name, owner in self._owners.items() if owner in owners]

    @property
    def error_flags(self) -> list[str]:
        overflows = [line.overflow.name for line in self.delay_lines.values()]
        return [*overflows, *self._undefined_periods.values()]

    def _add(self, synapse: Synapse) -> None:
        source, target = self.cells[synapse.source], self.cells[synapse.target]
        label = f"@{synapse.name}"
        strength = self.system.variable(f"{label} strength", synapse.strength)
        self.strength_variables[synapse.name] = strength.name
        site = synapse.pulse.site
        if synapse.electrical:
            near = target.voltage_at(site)
            far = _far_side(synapse, source, near.name.removeprefix(target.prefix))
            target.inject(strength * (far - near), site)
            return
        if synapse.gating:
            pre = source.voltage_at(synapse.source_site or source.model.voltage)
            # A current that reads no voltage of its target needs none.
            post = target.voltage_at(site) if synapse.gating.reads_target else target.voltage
            gate = synapse.gating.add_to(self.system, label, pre, post)
            target.inject(strength * gate * driving_force(synapse.pulse, target, label), site)
            return
        if synapse.delay:
            source = DelayLine(source, label, synapse.delay, self.capacity)
            self.delay_lines[synapse.name] = source
        if synapse.pulse.follows_source and source.model.threshold is None:
            raise InputError(
                f"it acts while '{synapse.source}' is above its threshold, but a spike of that cell "
                "takes no time. Give the synapse a duration or a decay."
            )
        factor = (
            ONE
            if synapse.plasticity is None
            else self._plasticity(synapse.name, synapse.plasticity, source)
        )
        connect(
            synapse.pulse,
            target,
            label=label,
            trigger=source.above,
            provided=source.opens_burst,
            strength=strength,
            factor=factor,
        )

    def _plasticity(self, synapse: str, rule: Plasticity, source: Membrane) -> Expr:
        """Add the rule's memory, and return its factor at an onset of `source`."""
        system, dynamics, label = self.system, rule.dynamics(), f"@{synapse}"
        rule.require_fractions()
        if source.model.threshold is None and source.model.burst_gap is None:
            rule.require_burst(0.0)
        onset, end = source.last_burst
        # Before its first onset a synapse has rested for ever. A profile may have no value there,
        # so it begins at the free period.
        with error_context("its profile begins at the presynaptic free period"):
            rested = limit_cycle(source.model).period if isinstance(rule, Profile) else math.inf
        first = onset <= -math.inf
        interval = select(first, system.variable(f"{label} first interval", rested), TIME - onset)
        names = {name: system.variable(f"{label}.{name}", x) for name, x in rule.parameters.items()}
        names |= {name: system.variable(f"{label}.{name}", 1.0) for name in dynamics.advance}
        self.plasticity_variables |= {f"{synapse}.{n}": names[n].name for n in dynamics.advance}
        names |= {PERIOD.name: interval, BURST.name: select(first, 0, end - onset)}
        advanced = dict(
            zip(dynamics.advance, substitute(list(dynamics.advance.values()), names), strict=True)
        )
        (factor,) = substitute([dynamics.factor], names | advanced)

        sets = {names[name].name: value for name, value in advanced.items()}
        undefined = ~apply("within", factor, _FINITE)
        if isinstance(rule, Profile):
            noted = self._undefined_periods[synapse] = system.variable(f"{label} undefined at").name
            sets[noted] = select(undefined, interval, 0)
        system.on(
            f"{label} plasticity",
            source.above,
            provided=source.opens_burst,
            sets=sets,
            stop=undefined,
        )
        return factor

    def delay_lines_from(self, cell: str) -> list[DelayLine]:
        synapses = self.circuit.synapses
        return [line for name, line in self.delay_lines.items() if synapses[name].source == cell]

    def stuck(self, runs: Runs, trial: int = 0) -> str:
        """A cell that was kicked over its threshold in the very instant of its reset, if any."""
        for synapse in self.circuit.synapses.values():
            cell = self.cells[synapse.target]
            kicks = synapse.pulse.is_kick and not (synapse.electrical or synapse.gating)
            if kicks and cell.model.threshold is None and cell.above.symbols <= runs.row_of.keys():
                values = {name: runs[name][trial] for name in cell.above.symbols}
                if compute([cell.above], values)[0] > 0:
                    return synapse.target
        return ""

    def raise_if_broken(self, runs: Runs) -> None:
        for name, line in self.delay_lines.items():
            if runs[line.overflow.name][0]:
                raise DelayOverflowError(
                    f"synapse '{name}': over {self.capacity} spikes are under way at "
                    f"t = {runs.time[0]:.6g}. Check the unit of its delay."
                )
        for name, noted in self._undefined_periods.items():
            if (period := runs[noted][0]) > 0:
                raise ComputationError(
                    f"synapse '{name}': its profile has no value for a period of {period:.6g}, "
                    f"which occurred at t = {runs.time[0]:.6g}. Extend the table or the formula."
                )
        if cell := self.stuck(runs):
            raise ComputationError(
                f"'{cell}' was kicked from its reset over its threshold, so it would fire for ever "
                "in one instant. Weaken that excitation, or give it a delay."
            )
        negative = any(s.electrical and s.strength < 0 for s in self.circuit.synapses.values())
        if negative and runs.ended(Status.BLEW_UP)[0]:
            worst = max(self.cells, key=lambda name: abs(runs[self.cells[name].voltage.name][0]))
            raise BlowUpError(
                f"the circuit diverged at t = {runs.time[0]:.6g}, most of all in cell '{worst}'. "
                "Electrical synapses of negative strength amplify differences of voltage. Make "
                "their sum on any one cell smaller than its conductance."
            )
        runs.raise_if_broken("the circuit")
