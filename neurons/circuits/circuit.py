"""The description of a circuit."""

from __future__ import annotations

import copy
import dataclasses
import functools
import math
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, Self

from maps import display
from maps.display import Block, Table
from maps.errors import InputError, error_context, number, require_known, suggestion
from maps.formulas.scope import parse_formula
from maps.formulas.tree import Expr, is_constant, substitute, symbol
from maps.networks.network import directed_edges
from maps.patterns.symmetry import Symmetry
from maps.responses.response import common_time_unit
from maps.synapses.coupling import free_name
from maps.visibility import internal
from neurons.circuits.gating import dynamics_key
from neurons.circuits.synapse import Cell, Synapse, check_ends
from neurons.models.cells_within import likely_voltages
from neurons.models.equations import symbols_of
from neurons.models.model import Model

# In a name such as "*.strength", this stands for every cell and synapse that has the value.
_ALL = "*"


@internal(
    "formulas_in",
    "has_separate_cells",
    "independent_names",
    "part_values",
    "symmetry",
    "time_unit",
    "value_of",
    "with_cells",
)
class Circuit(display.Shown):
    """Named cells and the synapses between them. It is immutable.

    Parameters
    ----------
    cells : dict
        By name, a model, a `Pacemaker`, or a response that stands in for a model. Lags are measured
        from the first.
    synapses : list of Synapse
        Those between the cells.
    parameters : dict, optional
        Values of the whole circuit, such as ``{"period": 1000}``. They act through `formulas`.
    formulas : dict, optional
        Values of cells and synapses that follow from the `parameters`, as in
        ``{"ab.duration": "0.3*period"}``.
    """

    has_separate_cells = True
    """Whether each cell can be taken out and studied alone."""
    _parameters: Mapping[str, float] = MappingProxyType({})
    _formulas: Mapping[str, Expr] = MappingProxyType({})

    def __init__(
        self,
        cells: Mapping[str, Cell],
        synapses: Iterable[Synapse] = (),
        *,
        parameters: Mapping[str, float] | None = None,
        formulas: Mapping[str, str] | None = None,
    ) -> None:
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
                check_ends(synapse, cells[synapse.source], cells[synapse.target])
            self._synapses[name] = dataclasses.replace(synapse, name=name)
        self._add_formulas(parameters or {}, formulas or {})

    def _add_formulas(self, parameters: Mapping[str, float], formulas: Mapping[str, str]) -> None:
        self._parameters = checked_parameters(parameters)
        trees: dict[str, Expr] = {}
        parsed = functools.cache(lambda text: parse_formula(text, self._parameters))
        for key, text in formulas.items():
            with error_context(f"the formula of '{key}'"):
                if not isinstance(text, str):
                    raise InputError(f"it must be text, such as '0.3*period', not {text!r}.")
                trees |= dict.fromkeys(self._members(key), parsed(text))
        for name in self._parameters:
            if not any(name in tree.symbols for tree in trees.values()):
                raise InputError(f"no formula uses the parameter '{name}'. Use it, or remove it.")
        self._formulas = {key: tree for key, tree in trees.items() if tree.symbols}
        self._assign(self._evaluated(trees))

    def __getstate__(self) -> dict[str, Any]:
        # The fingerprint of a stored sweep is taken from this, and has no entry for what is absent.
        optional = ("_parameters", "_formulas")
        return {name: x for name, x in vars(self).items() if x or name not in optional}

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
        """A networkx ``MultiDiGraph`` from which `from_graph` gives this circuit again.

        Values that follow formulas are plain numbers in it.
        """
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

    @property
    def parameters(self) -> Mapping[str, float]:
        """The values of the whole circuit, which those of its cells and synapses follow."""
        return MappingProxyType(self._parameters)

    def with_values(self, values: Mapping[str, float], /) -> Self:
        """A copy with other values.

        Parameters
        ----------
        values : dict
            A name is that of a cell's or a synapse's value, as in ``"A.i_app"`` or
            ``"ab.strength"``, or one of the circuit's `parameters`. ``"*.strength"`` stands for
            every cell and synapse that has the value. A later entry overrides an earlier one, and a
            value that is set no longer follows its formula.

        Returns
        -------
        Circuit
            The copy.
        """
        changed = copy.copy(self)
        of_circuit = {
            name: number(name, x) for name, x in values.items() if name in self.parameters
        }
        of_parts = {
            member: value
            for key, value in values.items()
            if key not in of_circuit
            for member in self._members(key)
        }
        changed._parameters = {**self._parameters, **of_circuit}
        changed._formulas = {key: x for key, x in self._formulas.items() if key not in of_parts}
        moved = {
            key: x for key, x in changed._formulas.items() if not x.symbols.isdisjoint(of_circuit)
        }
        changed._assign(changed._evaluated(moved) | of_parts)
        return changed

    def with_cells(self, cells: Mapping[str, Cell]) -> Self:
        """A copy in which these stand for the cells of the same names."""
        changed = copy.copy(self)
        changed._cells = self._cells | dict(cells)
        return changed

    def _evaluated(self, formulas: Mapping[str, Expr]) -> dict[str, float]:
        values = {}
        for key, formula in formulas.items():
            with error_context(f"the formula of '{key}'"):
                values[key] = value_at(formula, self._parameters)
        return values

    def _assign(self, values: Mapping[str, float]) -> None:
        """All values of one cell or synapse change together, since they may limit each other."""
        by_owner: dict[str, dict[str, float]] = {}
        for key, value in values.items():
            owner, _, name = key.partition(".")
            by_owner.setdefault(owner, {})[name] = value
        self._cells, self._synapses = dict(self._cells), dict(self._synapses)
        for owner, changes in by_owner.items():
            if owner in self._cells:
                with error_context(f"cell '{owner}'"):
                    self._cells[owner] = self._cells[owner].with_values(changes)
                continue
            with error_context(f"synapse '{owner}'"):
                synapse = self._synapses[owner] = self._synapses[owner].with_values(changes)
                check_ends(synapse, self._cells[synapse.source], self._cells[synapse.target])

    def _members(self, key: str) -> list[str]:
        """The values of cells and synapses for which a name stands."""
        owner, dot, name = str(key).partition(".")
        if not dot:
            others = (
                f" Or choose a parameter: {', '.join(self.parameters)}." if self.parameters else ""
            )
            parts = [*self._cells, *self._synapses]
            example = next(
                (x for x in parts if self._spelling(x, key) in self._settable(x)), parts[0]
            )
            raise InputError(
                f"'{key}' does not say whose value it is. Put a cell or synapse before it, "
                f"as in '{example}.{key}', or '*.{key}' for all.{others}"
            )
        if owner in self._cells or owner in self._synapses:
            return [f"{owner}.{self._spelling(owner, name)}"]
        parts = [*self._cells, *self._synapses]
        if f"{owner}1" in self._cells and f"{owner}2" in self._cells:
            raise InputError(
                f"no cell is named '{owner}'. For one of its population write '{owner}1.{name}', and for "
                f"every cell '*.{name}'. To change one population alone, give it a formula of the "
                "[parameters]."
            )
        if owner != _ALL:
            require_known("cell or synapse", [owner], parts)
        names = {part: self._settable(part) for part in parts}
        members = [
            f"{x}.{self._spelling(x, name)}" for x in parts if self._spelling(x, name) in names[x]
        ]
        if not members:
            known = dict.fromkeys(x for listed in names.values() for x in listed)
            raise InputError(f"no cell or synapse has a value '{name}'. {suggestion(name, known)}")
        return members

    def _spelling(self, owner: str, name: str) -> str:
        cell = self._cells.get(owner)
        return cell.equations.spelling(name) if isinstance(cell, Model) else name

    def _settable(self, owner: str) -> list[str]:
        """The parameters and states of a cell or synapse."""
        if owner in self._synapses:
            synapse = self._synapses[owner]
            return [*synapse.acting_parameters, *(synapse.gating.initial if synapse.gating else ())]
        cell = self._cells[owner]
        return [*cell.parameters, *(cell.states if isinstance(cell, Model) else ())]

    def part_values(self) -> dict[str, float]:
        """The parameters of every cell and synapse, by names such as "A.i_app"."""
        by_owner = {name: cell.parameters for name, cell in self._cells.items()}
        by_owner |= {name: synapse.acting_parameters for name, synapse in self._synapses.items()}
        return {f"{owner}.{n}": x for owner, values in by_owner.items() for n, x in values.items()}

    def independent_names(self) -> list[str]:
        """Names of parameters by which every value is reached, and none twice."""
        values = self.part_values()
        used = symbols_of(formula for key, formula in self._formulas.items() if key in values)
        unbound = (name for name in values if name not in self._formulas)
        return [*(name for name in self._parameters if name in used), *unbound]

    def value_of(self, name: str) -> float:
        """That of a parameter. Where the name stands for several, it is that of the first."""
        if name in self._parameters:
            return self._parameters[name]
        return self.part_values()[self._parameters_named(name)[0]]

    def _parameters_named(self, name: str) -> list[str]:
        members, values = self._members(name), self.part_values()
        for member in members:
            owner, _, part = member.partition(".")
            if member not in values and part in self._settable(owner):
                raise InputError(
                    f"'{name}' is an initial value, on which no rhythm depends. Choose a parameter."
                )
            with error_context(f"{'cell' if owner in self._cells else 'synapse'} '{owner}'"):
                require_known("parameter", [part], self._settable(owner))
        return members

    def formulas_in(self, names: Iterable[str]) -> dict[str, Expr]:
        """Each of the `part_values` that these parameters move, as a formula with their symbols.

        The values for which one name stands keep their differences from the first of them.
        """
        varied, values = list(names), self.part_values()
        held = {name: x for name, x in self._parameters.items() if name not in varied}
        formulas = dict(
            zip(self._formulas, substitute([*self._formulas.values()], held), strict=True)
        )
        named_by: dict[str, str] = {}
        for name in varied:
            if name not in self._parameters:
                members = self._parameters_named(name)
                for member in members:
                    if named_by.setdefault(member, name) != name:
                        raise InputError(
                            f"'{named_by[member]}' and '{name}' both set '{member}'. Keep one."
                        )
                formulas |= {x: symbol(name) + (values[x] - values[members[0]]) for x in members}
        formulas = {key: x for key, x in formulas.items() if x.symbols and key in values}
        for name in varied:
            if not any(name in formula.symbols for formula in formulas.values()):
                raise InputError(
                    f"'{name}' cannot act, since each value that it moves is an initial value or "
                    "is set otherwise."
                )
        return formulas

    def symmetry(self) -> Symmetry:
        """Which cells may be exchanged. All must be models."""
        return Symmetry(
            {name: dynamics_key(x) for name, x in self._cells.items() if isinstance(x, Model)},
            ((s.source, s.target, s.equivalence_key()) for s in self._synapses.values()),
        )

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
        synapses = [Table.of_rows(header, rows)] if self._synapses else []
        parameters = [f"Parameters: {display.assignments(self._parameters)}"]
        return display.spaced([cells], synapses, parameters if self._parameters else [])


def checked_parameters(parameters: Mapping[str, float]) -> dict[str, float]:
    for name in parameters:
        if not isinstance(name, str) or not (name.isidentifier() and name.isascii()):
            raise InputError(f"{name!r} cannot name a parameter. Use letters, digits and '_'.")
    return {name: number(name, value) for name, value in parameters.items()}


def value_at(formula: Expr, parameters: Mapping[str, float]) -> float:
    (value,) = substitute([formula], parameters)
    if not is_constant(value) or not math.isfinite(value.value):
        used = {name: x for name, x in parameters.items() if name in formula.symbols}
        place = f" at {display.assignments(used)}" if used else ""
        raise InputError(f"it has no finite value{place}.")
    return value.value


def _check_name(kind: str, name: object) -> None:
    if not isinstance(name, str) or not name.strip() or set(name) & set(".=@"):
        raise InputError(f"{name!r} cannot name a {kind}. Use text without '.', '=' or '@'.")


def as_circuit(circuit: Any) -> Circuit:
    if isinstance(circuit, Circuit):
        return circuit
    if isinstance(circuit, Model):
        voltages = likely_voltages(circuit)
        raise InputError(
            f"expected a Circuit, not the model '{circuit.name}'. If that is a network, name the "
            f"voltages of its cells: ModelCircuit(model, {voltages if len(voltages) > 1 else '[...]'})"
        )
    if not hasattr(circuit, "is_directed"):
        raise InputError(f"expected a Circuit or a networkx graph, not {circuit!r}.")
    return Circuit.from_graph(circuit)
