"""The full equations of a circuit."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

from numpy.typing import ArrayLike

from maps.arrays import Floats
from maps.codegen.compiled import compute
from maps.errors import ComputationError, InputError, PulselockError, error_context
from maps.formulas.calculus import along
from maps.formulas.tree import ONE, TIME, ZERO, Expr, apply, select, substitute, total
from maps.synapses.plasticity import BURST, PERIOD, Plasticity
from maps.synapses.profile import Profile
from neurons.circuits.circuit import Circuit
from neurons.circuits.delays import DelayLine, SpikeHistory
from neurons.circuits.gating import Gating, dynamics_key
from neurons.circuits.synapse import Synapse
from neurons.cycles.cycle import limit_cycle
from neurons.cycles.downstroke import can_recross, downstroke_time
from neurons.engine.layout import Status
from neurons.engine.runs import BlowUpError, Runs
from neurons.engine.system import System
from neurons.models.membrane import Membrane
from neurons.models.model import Model
from neurons.responses.pulse import driving_force, peak, time_course

# Any finite factor of a synapse is below this, and NaN is not.
_FINITE = 1e300
# Beyond so many synapses, equal strengths are one variable, so that the code grows with the cells and
# not with the synapses. With fewer, the code does not depend on which of them happen to be equal.
_MANY_SYNAPSES = 200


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


class _Drive(NamedTuple):
    """What like inputs of one `site` of a `target` have in common: all but their sources."""

    target: str
    site: str | None
    strength: Expr
    force: Expr
    baseline: Expr
    """What is taken from each input: at a gap junction, the target's own voltage."""


class _Release(NamedTuple):
    """The `size` of a `synapse`'s effect for each unit of strength, and its `source` as it sees it."""

    synapse: str
    source: Membrane
    size: Expr


def release_kind(synapse: Synapse) -> Hashable:
    """Equal for two synapses whose own variables take the same course, between the same cells."""
    if gating := synapse.gating:
        site = synapse.pulse.site if gating.reads_target else None
        return synapse.source_site, site, gating.equivalence_key(), tuple(gating.initial.values())
    pulse = synapse.pulse
    shape = pulse.is_kick, pulse.duration, pulse.decay, pulse.rise, pulse.kinetic
    return synapse.delay, shape, synapse.plasticity


def followed_cells(synapse: Synapse) -> tuple[str, ...]:
    """Those on which its own variables depend."""
    reads_target = synapse.gating and synapse.gating.reads_target
    return (synapse.source, synapse.target) if reads_target else (synapse.source,)


def _nested_sum(terms: Sequence[tuple[int, Expr]], first: int, end: int) -> Expr:
    """The sum of terms, each with its place in a range, by halves of that range.

    Sums that differ in a few terms then have most of their parts in common.
    """
    if len(terms) <= 1 or end - first == 1:
        return total(term for _, term in terms)
    middle = (first + end) // 2
    lower, upper = [x for x in terms if x[0] < middle], [x for x in terms if x[0] >= middle]
    return _nested_sum(lower, first, middle) + _nested_sum(upper, middle, end)


class Assembly:
    """`circuit` as one `system`, with a membrane for each of its `cells`.

    Synapses that follow one source in the same way share their variables, which are named after the
    first of them, as `shared_with` says. `formulas` has each value of the system that the parameters
    named in `varied` move. A cell from which a synapse has a delay has one of the `histories`, with
    the `capacity` for so many spikes. `plasticity_variables` has the system's names for those that a
    map calls ``ab.resource`` and the like. `error_flags` stay zero while a run is sound.
    """

    def __init__(self, circuit: Circuit, capacity: int = 2, varied: Sequence[str] = ()) -> None:
        self.circuit, self.system, self.capacity = circuit, System(), capacity
        self.varied, self._moved = tuple(varied), circuit.formulas_in(varied)
        self.formulas: dict[str, Expr] = {}
        self.cells: dict[str, Membrane] = {}
        self.histories: dict[str, SpikeHistory] = {}
        self.delay_lines: dict[str, DelayLine] = {}
        self.shared_with: dict[str, str] = {}
        self.plasticity_variables: dict[str, str] = {}
        self.strength_variables: dict[str, str] = {}
        # By synapse, the variable that notes a period at which its profile had no value.
        self._undefined_periods: dict[str, str] = {}
        # The cell that each variable follows.
        self.owners: dict[str, str] = {}
        self._releases: dict[Hashable, _Release] = {}
        self._places = {name: place for place, name in enumerate(circuit.cells)}
        # The size of each input, with the place of its source among the cells.
        self._inputs: dict[_Drive, list[tuple[int, Expr]]] = {}
        # What a release of kicks adds to each voltage.
        self._kicks: dict[_Release, dict[str, Expr]] = {}
        self._first_with_value: dict[Hashable, str] = {}
        self.add_parts()

    def add_parts(self) -> None:
        """Fill the system."""
        inputs: dict[str, list[Synapse]] = {name: [] for name in self.circuit.cells}
        for synapse in self.circuit.synapses.values():
            inputs[synapse.target].append(synapse)
        for name, cell in self.circuit.cells.items():
            if not isinstance(cell, Model):
                raise InputError(
                    f"cell '{name}' is a response and has no equations to simulate. Give it a model."
                )
            downstroke = _downstroke(cell, inputs[name])
            self.cells[name] = Membrane(self.system, cell, f"{name}.", downstroke=downstroke)
            self._note_formulas(name, cell.parameters, f"{name}.")
            self._note_owner(name)
        for name, synapse in self.circuit.synapses.items():
            with error_context(f"synapse '{name}'"):
                self._add(synapse)
            self._note_owner(synapse.source)
        for release, adds in self._kicks.items():
            seen = release.source
            self.system.on(
                f"@{release.synapse} onset", seen.above, provided=seen.opens_burst, adds=adds
            )
        currents: dict[tuple[str, str | None], list[Expr]] = {}
        for drive, sizes in self._inputs.items():
            size = _nested_sum(sizes, 0, len(self.cells)) - len(sizes) * drive.baseline
            current = drive.strength * size * drive.force
            currents.setdefault((drive.target, drive.site), []).append(current)
        for (target, site), terms in currents.items():
            with error_context(f"synapse '{inputs[target][0].name}'"):
                self.cells[target].inject(total(terms), site)

    def _note_owner(self, cell: str) -> None:
        """The variables that have just been added follow this cell."""
        added = len(self.system.values) - len(self.owners)
        for name in list(itertools.islice(reversed(self.system.values), added))[::-1]:
            self.owners[name] = cell

    def _note_formulas(self, part: str, names: Iterable[str], prefix: str) -> None:
        """The system has these parameters of a cell or synapse behind the `prefix`."""
        for name in names:
            if f"{part}.{name}" in self._moved:
                self.formulas[prefix + name] = self._moved[f"{part}.{name}"]

    def variables_of(self, cell: str) -> list[str]:
        """Those of a cell, with its memory and the synapses that it drives."""
        memory = self.cells[cell].remembering(spike=0, onset=0, end=0)
        owners = self.owners | dict.fromkeys(memory, cell)
        return [name for name, owner in owners.items() if owner == cell]

    def twin_variables(self, cell: str, other: str) -> dict[str, str]:
        """For the states and the memory of a cell, those of another. Empty if the two are not alike."""
        states = self.twin_states(cell, other)
        for what in ("spike", "onset", "end") if states else ():
            mine, theirs = (self.cells[x].remembering(**{what: 0}) for x in (cell, other))
            states |= zip(mine, theirs, strict=False)
        return states

    def twin_states(self, cell: str, other: str) -> dict[str, str]:
        one, twin = self.cells[cell], self.cells[other]
        if dynamics_key(one.model) != dynamics_key(twin.model):
            return {}
        return {one.prefix + name: twin.prefix + name for name in one.model.states}

    def values_at(self, parameters: Mapping[str, ArrayLike]) -> dict[str, Floats]:
        """The values of the system that follow from these of all the `varied` parameters."""
        return self._computed(list(self.formulas.values()), parameters)

    def derivatives_at(self, parameters: Mapping[str, ArrayLike], name: str) -> dict[str, Floats]:
        """The derivatives of those values by one of the `varied` parameters."""
        return self._computed(along(list(self.formulas.values()), {name: ONE}), parameters)

    def _computed(
        self, roots: list[Expr], parameters: Mapping[str, ArrayLike]
    ) -> dict[str, Floats]:
        if not roots:
            return {}
        values = compute(roots, {name: parameters[name] for name in self.varied})
        return dict(zip(self.formulas, values, strict=True))

    def unshared(self, values: Mapping[str, float]) -> dict[str, float]:
        """A state, with each shared variable also under the name that it would have if it were not.

        Any assembly of the circuit can start from that.
        """
        endings = {
            first: {
                name.removeprefix(f"@{first}"): x
                for name, x in values.items()
                if name.startswith((f"@{first} ", f"@{first}."))
            }
            for first in set(self.shared_with.values())
        }
        copies = {
            f"@{synapse}{ending}": x
            for synapse, first in self.shared_with.items()
            for ending, x in endings[first].items()
        }
        return copies | dict(values)

    @property
    def error_flags(self) -> list[str]:
        overflows = [line.overflow.name for line in self.delay_lines.values()]
        return [*overflows, *self._undefined_periods.values()]

    def _holder(self, synapse: Synapse, name: str, value: float | None) -> str:
        """The label of the synapse whose variable holds this value of the given one."""
        holder = synapse.name
        if len(self.circuit.synapses) > _MANY_SYNAPSES:
            key = name, value, self._moved.get(f"{synapse.name}.{name}")
            holder = self._first_with_value.setdefault(key, holder)
        self._note_formulas(holder, [name], f"@{holder} ")
        return f"@{holder}"

    def _add(self, synapse: Synapse) -> None:
        source, target = self.cells[synapse.source], self.cells[synapse.target]
        label, site = self._holder(synapse, "strength", synapse.strength), synapse.pulse.site
        strength = self.system.variable(f"{label} strength", synapse.strength)
        self.strength_variables[synapse.name] = strength.name
        if synapse.electrical:
            near = target.voltage_at(site)
            size = _far_side(synapse, source, near.name.removeprefix(target.prefix))
            drive = _Drive(synapse.target, site, strength, ONE, near)
        else:
            release = self._shared_release(synapse)
            if synapse.pulse.is_kick and not synapse.gating:
                adds, voltage = self._kicks.setdefault(release, {}), target.voltage_at(site).name
                adds[voltage] = adds.get(voltage, ZERO) + strength * release.size
                return
            label = self._holder(synapse, "reversal", synapse.pulse.reversal)
            size, force = release.size, driving_force(synapse.pulse, target, label)
            drive = _Drive(synapse.target, site, strength, force, ZERO)
        self._inputs.setdefault(drive, []).append((self._places[synapse.source], size))

    def _shared_release(self, synapse: Synapse) -> _Release:
        moved = [
            self._moved.get(f"{synapse.name}.{name}")
            for name in synapse.parameters
            if name not in ("strength", "reversal")
        ]
        key = followed_cells(synapse), release_kind(synapse), tuple(moved)
        if key not in self._releases:
            self._releases[key] = (
                self._gate(synapse, synapse.gating) if synapse.gating else self._pulse(synapse)
            )
        release = self._releases[key]
        if release.synapse != synapse.name:
            self.shared_with[synapse.name] = release.synapse
        if synapse.plasticity:
            names = synapse.plasticity.dynamics().advance
            self.plasticity_variables |= {
                f"{synapse.name}.{n}": f"@{release.synapse}.{n}" for n in names
            }
        return release

    def _gate(self, synapse: Synapse, gating: Gating) -> _Release:
        source, target = self.cells[synapse.source], self.cells[synapse.target]
        pre = source.voltage_at(synapse.source_site or source.model.voltage)
        # A current that reads no voltage of its target needs none.
        post = target.voltage_at(synapse.pulse.site) if gating.reads_target else target.voltage
        self._note_formulas(synapse.name, gating.parameters, f"@{synapse.name}.")
        return _Release(
            synapse.name, source, gating.add_to(self.system, f"@{synapse.name}", pre, post)
        )

    def _pulse(self, synapse: Synapse) -> _Release:
        name, pulse, source = synapse.name, synapse.pulse, self.cells[synapse.source]
        label = f"@{name}"
        if synapse.delay:
            if synapse.source not in self.histories:
                self.histories[synapse.source] = SpikeHistory(source, self.capacity)
            source = self.delay_lines[name] = DelayLine(
                self.histories[synapse.source], label, synapse.delay
            )
        elif f"{name}.delay" in self._moved:
            raise InputError("its delay is zero, where it has no derivative. Set it above zero.")
        if pulse.follows_source and source.model.threshold is None:
            raise InputError(
                f"it acts while '{synapse.source}' is above its threshold, but a spike of that cell "
                "takes no time. Give the synapse a duration or a decay."
            )
        factor = ONE
        if synapse.plasticity is not None:
            factor = self._plasticity(name, synapse.plasticity, source)
            self._note_formulas(name, synapse.plasticity.parameters, f"{label}.")
        self._note_formulas(name, ["delay", "duration", "rise", "decay"], f"{label} ")
        if pulse.rise is not None and pulse.decay is not None:
            rise = self._moved.get(f"{name}.rise", pulse.rise)
            if (height := peak(rise, self._moved.get(f"{name}.decay", pulse.decay))).symbols:
                self.formulas[f"{label} peak"] = height
        if pulse.is_kick:
            return _Release(name, source, factor)
        size = time_course(
            pulse,
            self.system,
            label=label,
            trigger=source.above,
            provided=source.opens_burst,
            factor=factor,
        )
        return _Release(name, source, size)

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

    def kicked_cells(self) -> list[str]:
        """Those whose voltage an input moves in no time."""
        synapses = self.circuit.synapses.values()
        kicks = (x for x in synapses if x.pulse.is_kick and not (x.electrical or x.gating))
        return list(dict.fromkeys(synapse.target for synapse in kicks))

    def stuck(self, runs: Runs, trial: int = 0) -> str:
        """A cell that was kicked over its threshold in the very instant of its reset, if any."""
        for name in self.kicked_cells():
            cell = self.cells[name]
            if cell.model.threshold is None and cell.above.symbols <= runs.row_of.keys():
                values = {symbol: runs[symbol][trial] for symbol in cell.above.symbols}
                if compute([cell.above], values)[0] > 0:
                    return name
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
