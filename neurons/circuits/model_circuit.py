"""A network that is written as one model, as most published ones are."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

from maps import display
from maps.display import Block, Table
from maps.errors import InputError, require_known
from maps.formulas.tree import TIME, Expr, symbol
from maps.visibility import internal
from neurons.circuits.circuit import Circuit
from neurons.circuits.model_symmetry import ModelSymmetry, symmetry_of
from neurons.circuits.synapse import Cell
from neurons.cycles.forcing import lasting_dynamics, without_time
from neurons.engine.integrate import TOLERANCE
from neurons.models.cells_within import connections_of, likely_voltages, sources_in
from neurons.models.equations import Reset, symbols_of
from neurons.models.influence import held_states, restricted, states_acting_on
from neurons.models.membrane import require_model, require_no_noise
from neurons.models.model import Model

# The clock of a forcing is set back by a period at this many periods. A round number would coincide
# with the forcing's own switches.
_CLOCK_LIMIT = 1.381966
# A parameter is multiplied by this, or moved from zero to it, to see whether the equations change.
_TRIAL_FACTOR = 1.01


@internal("as_written", "connections")
class ModelCircuit(Circuit):
    """A network in one model, whose cells are known by their voltages. It is immutable.

    It is a `Circuit` for all that needs only the full equations, such as `lock` and `simulate`.
    It has no `synapses`, and its `parameters` are those of the model. Each of its `cells` is the
    whole model, read at that voltage, after any passing stimulus is over.

    Parameters
    ----------
    model : Model
        The equations of all cells and synapses, without noise. Its threshold and burst gap hold for
        every cell. Without a threshold, a spike is a voltage's own reset, or a crossing of zero.
    cells : list of str
        The voltages of two cells or more. Each names its cell, and lags are measured from the first.
    """

    has_separate_cells = False

    def __init__(self, model: Model, cells: Sequence[str]) -> None:
        require_model(model)
        voltages = checked_voltages(model, cells)
        self.time_unit, self._synapses = model.units.get("time", ""), {}
        # The settings by which each cell is read.
        self._readings: dict[str, dict[str, Any]] = {name: {"voltage": name} for name in voltages}
        self._adopt(model)

    def _adopt(self, model: Model) -> None:
        self._model, network = model, _autonomous(model, list(self._readings))
        for name in filter(self._readings.__contains__, held_states(network.equations)):
            raise InputError(f"'{name}' stays constant, so it is no cell's voltage.")
        self._read_cells(network)

    def _read_cells(self, model: Model) -> None:
        self._network = model
        self._cells = {name: model.with_settings(**x) for name, x in self._readings.items()}

    @property
    def model(self) -> Model:
        """The model as it was given, with any values that have been set."""
        return self._model

    @property
    def cells(self) -> Mapping[str, Model]:
        return {name: cell for name, cell in self._cells.items() if isinstance(cell, Model)}

    @property
    def parameters(self) -> Mapping[str, float]:
        """Those of the model."""
        return self._model.parameters

    def with_values(self, values: Mapping[str, float], /) -> Self:
        """A copy with other values.

        Parameters
        ----------
        values : dict
            Parameters and initial values, by their names in the model.

        Returns
        -------
        ModelCircuit
            The copy.
        """
        changed = copy.copy(self)
        model = changed._model = self._model.with_values(values)
        named = {model.equations.spelling(name): x for name, x in values.items()}
        lasting = symbols_of(self._network.equations.dynamics) & self.parameters.keys()
        # A passing stimulus may take long to run through, and only decides where the cells start.
        if named.keys() <= lasting and _same_lasting_equations(self._model, model):
            changed._read_cells(self._network.with_values(named))
        else:
            changed._adopt(model)
        return changed

    def with_cells(self, cells: Mapping[str, Cell]) -> Self:
        """A copy whose cells have the thresholds and burst gaps of these."""
        changed = copy.copy(self)
        changed._readings = dict(self._readings)
        for name, cell in cells.items():
            assert isinstance(cell, Model)
            settings = {key: cell.settings.get(key) for key in ("threshold", "burst_gap")}
            changed._readings[name] = self._readings[name] | settings
        changed._read_cells(self._network)
        return changed

    def as_written(self) -> Self:
        """A copy for a run from time zero, whose cells keep every stimulus and every state."""
        changed = copy.copy(self)
        changed._read_cells(self._model)
        return changed

    def to_graph(self) -> Any:
        """Raises `InputError`, since the synapses are not separate from the cells."""
        raise InputError("a network in one model has no separate cells and synapses for a graph.")

    def connections(self) -> list[tuple[str, str]]:
        """Each source and target, as the equations show them."""
        return connections_of(sources_in(self._network), list(self._cells))

    def part_values(self) -> dict[str, float]:
        return dict(self.parameters)

    def independent_names(self) -> list[str]:
        used = symbols_of(self._network.equations.dynamics)
        names = [name for name in self.parameters if name in used]
        return (
            names
            if self._keeps_equations(names)
            else [x for x in names if self._keeps_equations([x])]
        )

    def value_of(self, name: str) -> float:
        return self.parameters[self._parameter_named(name)]

    def _parameter_named(self, name: str) -> str:
        spelt = self._model.equations.spelling(name)
        if spelt in self._model.states:
            raise InputError(f"'{name}' is a state. Choose a parameter, or make it one.")
        require_known("parameter", [spelt], self.parameters)
        return spelt

    def formulas_in(self, names: Iterable[str]) -> dict[str, Expr]:
        formulas: dict[str, Expr] = {}
        for name in names:
            spelt = self._parameter_named(name)
            if spelt in formulas:
                raise InputError(
                    f"'{formulas[spelt].name}' and '{name}' are one parameter. Keep one."
                )
            formulas[spelt] = symbol(name)
        if formulas and not self._keeps_equations(formulas):
            culprit = next(
                (x for x in formulas if not self._keeps_equations([x])), "', '".join(formulas)
            )
            raise InputError(
                f"'{culprit}' switches on noise or a forcing, or sets the period of one, so it cannot "
                "be varied within one analysis. Set one value at a time."
            )
        for name in formulas.keys() - symbols_of(self._network.equations.dynamics):
            raise InputError(f"'{name}' cannot act, since it has no lasting effect on any cell.")
        return formulas

    def _keeps_equations(self, names: Iterable[str]) -> bool:
        """Whether the equations of the cells also hold at other values of these parameters."""
        if _is_plain(self._model):
            return True
        try:
            values = {name: _TRIAL_FACTOR * (self.parameters[name] or 1) for name in names}
            return _same_lasting_equations(self._model, self._model.with_values(values))
        except InputError:
            return False

    def symmetry(self) -> ModelSymmetry:
        return symmetry_of(self.cells)

    def blocks(self) -> list[Block]:
        def spike(cell: Model) -> str:
            return "its reset" if cell.threshold is None else f"rises through {cell.threshold:g}"

        connections = self.connections()
        rows = (
            (
                name,
                spike(cell),
                cell.burst_gap,
                ", ".join(b for a, b in connections if a == name) or None,
            )
            for name, cell in self.cells.items()
        )
        title = ", ".join([f"The network in {self._model.name}", *self._model.changed_values()])
        return display.spaced(
            [title], [Table.of_rows(["cell", "spike", "burst gap", "acts on"], rows)]
        )


def checked_voltages(model: Model, cells: Sequence[str]) -> list[str]:
    likely = likely_voltages(model)
    hint = f" Its voltages seem to be {', '.join(likely)}." if len(likely) > 1 else ""
    is_list = isinstance(cells, Iterable) and not isinstance(cells, str)
    voltages = [model.equations.spelling(name) for name in cells] if is_list else []
    if len(voltages) < 2 or not all(isinstance(name, str) for name in voltages):
        raise InputError(f"a network needs a list of the voltages of two cells or more.{hint}")
    try:
        require_known("state", voltages, model.states)
    except InputError as error:
        raise InputError(f"{error}{hint}") from None
    for name in voltages:
        if voltages.count(name) > 1:
            raise InputError(f"'{name}' is named twice. Give each cell's voltage once.")
    return voltages


def _is_plain(model: Model) -> bool:
    """Whether it has neither time nor random terms."""
    return not model.equations.noises and TIME.name not in symbols_of(model.equations.dynamics)


def _same_lasting_equations(model: Model, changed: Model) -> bool:
    if _is_plain(model):
        return True
    return not changed.noise and lasting_dynamics(changed) == lasting_dynamics(model)


def _autonomous(model: Model, voltages: Sequence[str]) -> Model:
    """The model in a form whose state can repeat: without time, or states that act on no cell."""
    require_no_noise(model)
    model = model.with_settings(voltage=voltages[0])
    acting = states_acting_on(model.equations, voltages)
    forcing = without_time(
        restricted(model, acting) if len(acting) < len(model.states) else model, TOLERANCE
    )
    if forcing.clock is None or forcing.period is None:
        return forcing.model
    clock, equations = symbol(forcing.clock), forcing.model.equations
    wrap = Reset(clock >= _CLOCK_LIMIT * forcing.period, {clock.name: clock - forcing.period})
    return forcing.model.with_equations(
        dataclasses.replace(equations, resets=(*equations.resets, wrap))
    )
