"""The description of a circuit."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from types import MappingProxyType
from typing import Any

from maps import display
from maps.display import Block, Table
from maps.errors import InputError, concerning, number, require_known
from maps.networks.network import directed_edges
from maps.responses.response import Response, common_time_unit
from maps.synapses.coupling import free_name
from maps.synapses.plasticity import Plasticity
from maps.visibility import internal
from neurons.circuits.gating import Gating
from neurons.models.model import Model
from neurons.responses.pulse import Pulse

Cell = Model | Response


class Pacemaker(Model):
    """A cell that fires once every `period` and takes no input."""

    def __init__(self, period: float) -> None:
        super().__init__(
            "phase' = 1/period\nwhen phase >= 1: phase = 0",
            parameters={"period": number("period", period, above=0)},
            voltage="phase",
            name="pacemaker",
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

    def __post_init__(self) -> None:
        if not isinstance(self.pulse, Pulse):
            raise InputError(f"pulse must be a Pulse, not {self.pulse!r}.")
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
        shaped = self.pulse != Pulse(reversal=self.pulse.reversal)
        if self.gating and (shaped or self.plasticity or self.electrical):
            raise InputError("a synapse with equations takes only a strength and a reversal.")
        if number("delay", self.delay, least=0) and (self.electrical or self.gating):
            raise InputError("only a synapse with a pulse can have a delay. Remove it.")
        self.pulse.check_strength(number("strength", self.strength))

    @staticmethod
    def option_values() -> tuple[str, ...]:
        return tuple(option.name for option in dataclasses.fields(Synapse) if option.kw_only)

    def describe_shape(self, target: Model | Response) -> str:
        if self.gating:
            reversal = self.pulse.reversal
            return f"{self.gating}" + ("" if reversal is None else f", reversal {reversal:g}")
        delay = f", delay {self.delay:g}" if self.delay else ""
        if not isinstance(target, Model) and target.duration is None:
            return f"as in the response{delay}"
        return "electrical" if self.electrical else f"{self.pulse}{delay}"

    def equivalence_key(self) -> Hashable:
        """Equal for two synapses that act alike."""
        gating = self.gating and self.gating.equivalence_key()
        return self.strength, self.pulse, self.plasticity, self.delay, self.electrical, gating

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
            with concerning(f"synapse '{name}'"):
                require_known("cell", [synapse.source, synapse.target], cells)
                _check_name("synapse", name)
                if name in cells or name in self._synapses:
                    raise InputError("a cell or another synapse has this name. Rename one.")
                if isinstance(cells[synapse.target], Pacemaker):
                    raise InputError(f"'{synapse.target}' is a pacemaker, which takes no input.")
            self._synapses[name] = dataclasses.replace(synapse, name=name)

    @staticmethod
    def from_graph(graph: Any) -> Circuit:
        """Each node of the networkx `graph` has a ``cell``, and each edge the options of a `Synapse`.

        An edge of an undirected graph acts both ways.
        """
        synapses = []
        for source, target, options in directed_edges(graph, Synapse.option_values()):
            with concerning(f"the edge from '{source}' to '{target}'"):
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
            with concerning(f"{'cell' if owner in cells else 'synapse'} '{owner}'"):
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


def _check_name(kind: str, name: object) -> None:
    if not isinstance(name, str) or not name.strip() or set(name) & set(".=@"):
        raise InputError(f"{name!r} cannot name a {kind}. Use text without '.', '=' or '@'.")


def as_circuit(circuit: Any) -> Circuit:
    if isinstance(circuit, Circuit):
        return circuit
    if not hasattr(circuit, "is_directed"):
        raise InputError(f"expected a Circuit or a networkx graph, not {circuit!r}.")
    return Circuit.from_graph(circuit)
