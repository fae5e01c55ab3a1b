"""The full equations of a circuit."""

from __future__ import annotations

import math

from maps.codegen.compiled import compute
from maps.errors import ComputationError, InputError, concerning
from maps.formulas.tree import ONE, TIME, Expr, apply, select, substitute
from maps.synapses.plasticity import BURST, PERIOD, Plasticity, Profile
from neurons.circuits.circuit import Circuit, Synapse
from neurons.circuits.delays import Echo
from neurons.cycles.cycle import limit_cycle
from neurons.engine.layout import Status
from neurons.engine.runs import BlowUpError, Runs
from neurons.engine.system import System
from neurons.models.membrane import Membrane
from neurons.models.model import Model
from neurons.responses.pulse import connect


class CrowdedError(ComputationError):
    """A synapse has more spikes under way than it has room for."""


class Assembly:
    """`circuit` as one `system`, with a membrane for each cell.

    Each synapse with a delay has `room` for so many spikes under way.
    """

    def __init__(self, circuit: Circuit, room: int = 2) -> None:
        self.circuit, self.system, self.room = circuit, System(), room
        self.echoes: dict[str, Echo] = {}
        self.cells: dict[str, Membrane] = {}
        for name, cell in circuit.cells.items():
            if not isinstance(cell, Model):
                raise InputError(
                    f"cell '{name}' is a response and has no equations to simulate. Give it a model."
                )
            self.cells[name] = Membrane(self.system, cell, f"{name}.")
        for name, synapse in circuit.synapses.items():
            with concerning(f"synapse '{name}'"):
                self._add(synapse)

    def _add(self, synapse: Synapse) -> None:
        source, target = self.cells[synapse.source], self.cells[synapse.target]
        label = f"@{synapse.name}"
        strength = self.system.variable(f"{label} strength", synapse.strength)
        if synapse.electrical:
            target.inject(strength * (source.voltage - target.voltage))
            return
        if synapse.gating:
            gate = synapse.gating._add(self.system, label, source.voltage, target.voltage)
            reversal = synapse.pulse.reversal
            force = (
                ONE
                if reversal is None
                else self.system.variable(f"{label} reversal", reversal) - target.voltage
            )
            target.inject(strength * gate * force)
            return
        if synapse.delay:
            source = self.echoes[synapse.name] = Echo(source, label, synapse.delay, self.room)
        if synapse.pulse.follows_source and source.model.threshold is None:
            raise InputError(
                f"it acts while '{synapse.source}' is above its threshold, but a spike of that cell "
                "takes no time. Give the synapse a duration or a decay."
            )
        factor = (
            ONE
            if synapse.plasticity is None
            else self._plasticity(label, synapse.plasticity, source)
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

    def _plasticity(self, label: str, rule: Plasticity, source: Membrane) -> Expr:
        """Add the rule's memory, and return its factor at an onset of `source`."""
        system, dynamics = self.system, rule.dynamics()
        onset, end = source.last_burst
        # Before its first onset a synapse has rested for ever. A profile may have no value there,
        # so it begins at the free period.
        with concerning("its profile begins at the presynaptic free period"):
            rested = limit_cycle(source.model).period if isinstance(rule, Profile) else math.inf
        first = onset <= -math.inf
        interval = select(first, system.variable(f"{label} first interval", rested), TIME - onset)
        names = {name: system.variable(f"{label}.{name}", x) for name, x in rule.parameters.items()}
        names |= {name: system.variable(f"{label}.{name}", 1.0) for name in dynamics.advance}
        names |= {PERIOD.name: interval, BURST.name: select(first, 0, end - onset)}
        advanced = dict(
            zip(dynamics.advance, substitute(list(dynamics.advance.values()), names), strict=True)
        )
        (factor,) = substitute([dynamics.factor], names | advanced)

        sets = {names[name].name: value for name, value in advanced.items()}
        undefined = ~apply("within", factor, 1e300)
        if isinstance(rule, Profile):
            lost = system.variable(f"{label} undefined at")
            sets[lost.name] = select(undefined, interval, 0)
        system.on(
            f"{label} plasticity",
            source.above,
            provided=source.opens_burst,
            sets=sets,
            stop=undefined,
        )
        return factor

    def echoes_of(self, cell: str) -> list[Echo]:
        return [x for name, x in self.echoes.items() if self.circuit.synapses[name].source == cell]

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
        for name, echo in self.echoes.items():
            if runs[echo.crowded.name][0]:
                raise CrowdedError(
                    f"synapse '{name}': over {self.room} spikes are under way at "
                    f"t = {runs.time[0]:.6g}. Check the unit of its delay."
                )
        for name in self.circuit.synapses:
            lost = f"@{name} undefined at"
            if lost in runs.row_of and runs[lost][0] > 0:
                raise ComputationError(
                    f"synapse '{name}': its profile has no value for a period of {runs[lost][0]:.6g}, "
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
