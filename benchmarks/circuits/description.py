"""A circuit as plain values, its symmetries, and the files in which a user would write it."""

import itertools
import json
import shutil
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from cell_types import CELL_TYPES

NAMES = "ABCDE"
MODEL_FILES = Path(__file__).parent / "models"


@dataclass(frozen=True)
class Cell:
    """One of the `CELL_TYPES`, with the `values` of its parameters."""

    type_name: str
    values: dict

    @property
    def type(self):
        return CELL_TYPES[self.type_name]


@dataclass(frozen=True)
class Synapse:
    """From the cell with the index `source` to that with the index `target`.

    `rise` is a time constant, as `decay` is. A gated or instant synapse is half activated at the
    presynaptic voltage `midpoint`, over the range `width`. `plasticity` is its table in the file.
    """

    source: int
    target: int
    shape: str
    strength: float
    reversal: float | None = None
    duration: float = 0.0
    rise: float = 0.0
    decay: float = 0.0
    midpoint: float = 0.0
    width: float = 0.0
    delay: float = 0.0
    plasticity: dict | None = None

    @property
    def name(self):
        ends = (NAMES[self.source] + NAMES[self.target]).lower()
        return f"gap_{ends}" if self.shape == "electrical" else ends


@dataclass(frozen=True)
class Circuit:
    family: str
    cells: list[Cell]
    synapses: list[Synapse]

    @property
    def time_scale(self):
        """The rough period of its slowest cell."""
        return max(cell.values.get("period", cell.type.period) for cell in self.cells)

    def content(self):
        """A text that is the same for equal circuits."""
        types = [asdict(cell.type) for cell in self.cells]
        return json.dumps([asdict(self), types], sort_keys=True)

    def symmetries(self):
        """The permutations of the cells that leave the circuit as it is."""

        def is_symmetry(order):
            moved = (
                replace(synapse, source=order[synapse.source], target=order[synapse.target])
                for synapse in self.synapses
            )
            same_cells = [self.cells[index] for index in order] == self.cells
            return same_cells and all(synapse in self.synapses for synapse in moved)

        return list(filter(is_symmetry, itertools.permutations(range(len(self.cells)))))

    def __str__(self):
        types = dict.fromkeys(cell.type_name for cell in self.cells)
        features = [synapse.shape for synapse in self.synapses]
        features += [s.plasticity["kind"] for s in self.synapses if s.plasticity]
        features += ["delay" for synapse in self.synapses if synapse.delay]
        cells = f"{len(self.cells)} {' + '.join(types)}"
        return f"{self.family}: {cells}; {', '.join(dict.fromkeys(features))}"


def cell_keys(cell):
    if cell.type.model == "pacemaker":
        return cell.values
    return {
        "model": f"{cell.type.model}.ode",
        "voltage": next(iter(cell.type.states)),
        "input": "i_app",
        "threshold": None if cell.type.resets else cell.type.threshold,
        "burst_gap": cell.type.burst_gap,
        "set": cell.values,
    }


def synapse_keys(synapse):
    times = {"rise": synapse.rise, "decay": synapse.decay}
    offset = f"{'+' if synapse.midpoint < 0 else '-'} {abs(synapse.midpoint)}"
    sigmoid = f"(1 + exp(-(v_pre {offset})/{synapse.width}))"
    keys_by_shape = {
        "kick": {},
        "square": {"duration": synapse.duration},
        "exponential": {"decay": synapse.decay},
        "alpha": times,
        "double-exponential": times,
        "above-threshold": {},
        "kinetic": {"kinetic": times},
        "gated": {"equations": f"s' = (1 - s)/{synapse.rise}/{sigmoid} - s/{synapse.decay}"},
        "instant": {"equations": f"s = 1/{sigmoid}"},
        "electrical": {"electrical": True},
    }
    return {
        "name": synapse.name,
        "from": NAMES[synapse.source],
        "to": NAMES[synapse.target],
        "strength": synapse.strength,
        "reversal": synapse.reversal,
        **keys_by_shape[synapse.shape],
        "delay": synapse.delay or None,
        "plasticity": synapse.plasticity,
    }


def toml_pairs(keys):
    def text(value):
        if isinstance(value, dict):
            return f"{{ {', '.join(toml_pairs(value))} }}"
        return json.dumps(value)

    return [f"{key} = {text(value)}" for key, value in keys.items() if value is not None]


def write_circuit(circuit, folder):
    """Write the circuit file and the .ode files of its cells, and return the path of the first."""
    folder.mkdir(parents=True, exist_ok=True)
    lines = [f"# {circuit}"]
    for name, cell in zip(NAMES, circuit.cells, strict=False):
        keys = cell_keys(cell)
        lines += ["", f"[cells.{name}]", *toml_pairs(keys)]
        if "model" in keys:
            shutil.copy(MODEL_FILES / keys["model"], folder)
    for synapse in circuit.synapses:
        lines += ["", "[[synapses]]", *toml_pairs(synapse_keys(synapse))]
    path = folder / "circuit.toml"
    path.write_text("\n".join(lines) + "\n")
    return path
