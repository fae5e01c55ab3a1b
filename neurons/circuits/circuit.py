"""The description of a circuit."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from types import MappingProxyType
from typing import Any

from maps import display
from maps.display import Block, Table
from maps.errors import InputError, error_context, number, require_known
from maps.networks.network import directed_edges
from maps.responses.response import Response, common_time_unit
from maps.synapses.coupling import free_name
from maps.synapses.plasticity import Plasticity
from maps.visibility import internal
from neurons.circuits.gating import Gating
from neurons.models.model import Model
from neurons.models.sites import site_voltage
from neurons.responses.pulse import Pulse

Cell = Model | Response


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


@internal("describe_shape", "equivalence_key", "option_values")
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
        gating = self.gating and self.gating.equivalence_key()
        kind = self.electrical, gating, self.source_site
        return self.strength, self.pulse, self.plasticity, self.delay, kind

    @property
    def parameters(self) -> dict[str, float]:
        rule = self.plasticity or self.gating
        of_synapse = {"strength": self.strength, "delay": self.delay}
        return {**(rule.parameters if rule else {}), **self.pulse.parameters, **of_synapse}

    def with_values(self, values: Mapping[str, float] | None = None, /, **named: float) -> Synapse:
        """A copy with another strength, or other values in its pulse or plasticity."""
        changes = {**(values or {}), **named}
        states = self.gating.gate_model.states if self.gating else ()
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


@internal("time_unit")
class Circuit(display.Shown):
    """Named `cells` and the `synapses` between them. It is immutable.

    A cell is a model, a `Pacemaker`, or a response that stands in for a model. Lags are measured
    from the first cell.
    """

    def __init__(self, cells: Mapping[str, Cell], synapses: Iterable[Synapse] = ()) -> None:
        if not cells:
            raise InputError("a circuit needs at least one cell.")
        for name, cell in cells.items():
            _check_name("cell", name)
            if not isinstance(cell, Cell):
                raise InputError(f"cell '{name}' must be a model or a response, not {cell!r}.")
        self._cells, self.time_unit = dict(cells), common_time_unit(cells)
        listed = list(synapses)
        taken = {*cells, *(synapse.name for synapse in listed)}
        self._synapses: dict[str, Synapse] = {}
        for synapse in listed:
            name = synapse.name or free_name(synapse.source, synapse.target, taken)
            taken.add(name)
            with error_context(f"synapse '{name}'"):
                require_known("cell", [synapse.source, synapse.target], cells)
                _check_name("synapse", name)
                if name in cells or name in self._synapses:
                    raise InputError("a cell or another synapse has this name. Rename one.")
                _check_ends(synapse, cells[synapse.source], cells[synapse.target])
            self._synapses[name] = dataclasses.replace(synapse, name=name)

    @staticmethod
    def from_graph(graph: Any) -> Circuit:
        """Each node of the networkx `graph` has a ``cell``, and each edge the options of a `Synapse`.

        An edge of an undirected graph acts both ways.
        """
        synapses = []
        for source, target, options in directed_edges(graph, Synapse.option_values()):
            with error_context(f"the edge from '{source}' to '{target}'"):
                synapses.append(Synapse(source, target, **options))
        for node, cell in graph.nodes(data="cell"):
            if cell is None:
                raise InputError(
                    f"the node '{node}' has no cell. Give it the attribute 'cell', or if an edge "
                    "names it by mistake, correct that."
                )
        return Circuit({str(node): cell for node, cell in graph.nodes(data="cell")}, synapses)

    def to_graph(self) -> Any:
        """A networkx ``MultiDiGraph`` from which `from_graph` gives this circuit again."""
        import networkx

        graph = networkx.MultiDiGraph()
        graph.add_nodes_from((name, {"cell": cell}) for name, cell in self._cells.items())
        for name, synapse in self._synapses.items():
            options = {option: getattr(synapse, option) for option in Synapse.option_values()}
            graph.add_edge(synapse.source, synapse.target, name, **options)
        return graph

    @property
    def cells(self) -> Mapping[str, Cell]:
        return MappingProxyType(self._cells)

    @property
    def synapses(self) -> Mapping[str, Synapse]:
        return MappingProxyType(self._synapses)

    def with_values(self, values: Mapping[str, float], /) -> Circuit:
        """A copy with other values, named as in ``{"A.i_app": 41, "ab.strength": 0.2}``."""
        cells, synapses = dict(self._cells), dict(self._synapses)
        for key, value in values.items():
            owner, dot, name = key.partition(".")
            if not dot:
                raise InputError(
                    f"'{key}' does not say whose value it is. Put a cell or synapse before it, "
                    f"as in '{next(iter(cells))}.{key}'."
                )
            require_known("cell or synapse", [owner], [*cells, *synapses])
            with error_context(f"{'cell' if owner in cells else 'synapse'} '{owner}'"):
                if owner in synapses:
                    synapses[owner] = synapses[owner].with_values({name: value})
                else:
                    cells[owner] = cells[owner].with_values({name: value})
        return Circuit(cells, synapses.values())

    def blocks(self) -> list[Block]:
        def describe(cell: Cell) -> str:
            if not isinstance(cell, Model):
                return f"a response with period {cell.period:g}"
            return ", ".join([cell.name, *cell.changed_values()])

        cells = Table.of_rows(["cell", "model"], ((n, describe(c)) for n, c in self._cells.items()))
        rows = (
            (
                s.name,
                s.source,
                s.target,
                s.strength,
                s.describe_shape(self._cells[s.target]),
                s.plasticity,
            )
            for s in self._synapses.values()
        )
        header = ["synapse", "from", "to", "strength", "pulse", "plasticity"]
        return [cells, "", Table.of_rows(header, rows)] if self._synapses else [cells]


def _check_ends(synapse: Synapse, source: Cell, target: Cell) -> None:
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


def _check_name(kind: str, name: object) -> None:
    if not isinstance(name, str) or not name.strip() or set(name) & set(".=@"):
        raise InputError(f"{name!r} cannot name a {kind}. Use text without '.', '=' or '@'.")


def as_circuit(circuit: Any) -> Circuit:
    if isinstance(circuit, Circuit):
        return circuit
    if not hasattr(circuit, "is_directed"):
        raise InputError(f"expected a Circuit or a networkx graph, not {circuit!r}.")
    return Circuit.from_graph(circuit)
