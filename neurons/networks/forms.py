"""The forms of rhythm that can be asked for, and whether a rhythm has one."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from maps import display
from maps.arrays import Floats
from maps.errors import InputError, error_context, require_known, suggestion
from maps.patterns.spike_pattern import (
    TOGETHER,
    Pattern,
    cluster_name,
    lag_difference,
    train_distance,
)
from neurons.circuits.circuit import Circuit
from neurons.networks.wiring import Partition, Wiring, in_order, members
from neurons.rhythms.chains import connections

SYNCHRONY, CLUSTERS, SPLAY, WAVE = "synchrony", "clusters", "splay", "wave"
_EXAMPLES = "synchrony, splay, wave, wave:2, clusters:2, clusters:60,40 or 'A B | C D'"
# In cycles. Cells that cannot be exactly alike count as a cluster within this lag of its first.
NEARLY_TOGETHER = 0.1
# Clusters are this many times as far apart as they are wide. The halves of one loose cluster are not.
_APART = 3


@dataclass(frozen=True)
class Clusters:
    """The cells of each class of the `partition` fire together. With one class, that is synchrony."""

    partition: Partition
    name: str

    @property
    def count(self) -> int:
        return int(self.partition.max()) + 1

    def holds_for(self, pattern: Pattern, spread: float) -> bool:
        """Whether all cells fire, within this `spread` of their cluster and apart from the others."""
        lags = [times / pattern.period for times in pattern.times.values()]
        groups = [[lags[cell] for cell in cells] for cells in members(self.partition)]
        widest = max(train_distance(group[0], x) for group in groups for x in group)
        nearest = min(
            (train_distance(a[0], b[0]) for index, a in enumerate(groups) for b in groups[:index]),
            default=np.inf,
        )
        return all(map(len, lags)) and widest <= spread and nearest > max(_APART * widest, TOGETHER)


@dataclass(frozen=True)
class Wave:
    """Each cell follows the one before it. Round a ring the lags add up to so many `turns`.

    A chain has None for them.
    """

    turns: int | None
    name: str

    def segment_lags(self, pattern: Pattern) -> Floats:
        """From each cell to the next, in cycles, and within half a cycle of their mean."""
        lags = np.array(list(pattern.lag.values()))
        steps = np.diff(lags) if self.turns is None else np.diff(lags, append=lags[0])
        if self.turns is None:
            # Half a cycle counts as ahead, whichever way it is rounded.
            angle = np.angle(np.exp(2j * np.pi * steps).sum()) / (2 * np.pi)
            centre = lag_difference(angle - TOGETHER, 0) + TOGETHER
        else:
            centre = self.turns / len(lags)
        return np.asarray(centre + lag_difference(steps, centre))

    def holds_for(self, pattern: Pattern) -> bool:
        if set(pattern.spikes.values()) != {1}:
            return False
        if self.turns is None:
            return True
        steps = self.segment_lags(pattern)
        return round(steps.sum()) == self.turns and bool((steps * self.turns > 0).all())


Form = Clusters | Wave


def form_of(rhythm: str | Iterable[Iterable[str]], circuit: Circuit, wiring: Wiring | None) -> Form:
    """What a user's `rhythm` asks of a circuit. A network in one model has no `wiring`."""
    names = list(circuit.cells)
    with error_context("rhythm"):
        if len(names) < 2:
            raise InputError("it needs two cells or more. Leave it out.")
        if not isinstance(rhythm, str):
            return _clusters(_listed(rhythm, names), names)
        text = rhythm.strip()
        if "|" in text:
            return _clusters(_written(text, names), names)
        word, colon, detail = (part.strip() for part in text.partition(":"))
        if word not in (SYNCHRONY, CLUSTERS, SPLAY, WAVE):
            hint = suggestion(word, (SYNCHRONY, CLUSTERS, SPLAY, WAVE))
            raise InputError(f"'{text}' is no form of rhythm. {hint} Examples: {_EXAMPLES}.")
        if word == CLUSTERS:
            return _clusters(_by_sizes(_whole_numbers(text, detail), len(names), wiring), names)
        if word == WAVE:
            return _wave(_whole_numbers(text, detail) if colon else None, circuit)
        if colon:
            raise InputError(f"{word} takes no number. Write '{word}' alone.")
        if word == SPLAY:
            return Wave(1, SPLAY)
        return Clusters(np.zeros(len(names), dtype=np.int64), SYNCHRONY)


def _whole_numbers(text: str, detail: str) -> list[int]:
    parts = [part.strip() for part in detail.split(",")]
    if not all(re.fullmatch(r"[-+]?[0-9]{1,9}", part) for part in parts):
        raise InputError(f"'{text}' needs whole numbers after a colon. Examples: {_EXAMPLES}.")
    return [int(part) for part in parts]


def _clusters(partition: Partition, names: Sequence[str]) -> Clusters:
    partition = in_order(partition)
    if not partition.max():
        return Clusters(partition, SYNCHRONY)
    return Clusters(
        partition, cluster_name([[names[x] for x in cells] for cells in members(partition)])
    )


def _written(text: str, names: Sequence[str]) -> Partition:
    """From a rhythm's name, such as "clusters A B | C D"."""
    groups = [part.replace(",", " ").split() for part in text.split("|")]
    if groups[0][:1] == [CLUSTERS] and CLUSTERS not in names:
        del groups[0][0]
    words = [word for group in groups for word in group]
    if len(words) == len(groups) < len(names) and all(word.isdecimal() for word in words):
        raise InputError(f"for the sizes of clusters, write clusters:{','.join(words)}.")
    return _listed(groups, names)


def _listed(groups: object, names: Sequence[str]) -> Partition:
    def as_list(items: object) -> list[object]:
        if isinstance(items, str) or not isinstance(items, Iterable):
            raise InputError(
                f"expected text or a list of cells for each cluster, such as [['A', 'B'], ['C']], "
                f"not {items!r}."
            )
        return list(items)

    listed = [[str(name) for name in as_list(group)] for group in as_list(groups)]
    counts = Counter(name for group in listed for name in group)
    require_known("cell", counts, names)
    if not all(listed):
        raise InputError("one of the clusters is empty. Remove it.")
    if twice := [name for name, times in counts.items() if times > 1]:
        raise InputError(f"'{twice[0]}' is named twice. Put each cell in one cluster.")
    if missing := [name for name in names if name not in counts]:
        raise InputError(f"no cluster holds {display.first_few(missing, 5)}. Put each cell in one.")
    numbers = {name: number for number, group in enumerate(listed) for name in group}
    return np.array([numbers[name] for name in names])


def _by_sizes(sizes: list[int], total: int, wiring: Wiring | None) -> Partition:
    """Consecutive cells, unless a number of clusters can be balanced only by dealing the cells in turn."""
    if len(sizes) > 1:
        if sum(sizes) != total or min(sizes) < 1:
            raise InputError(f"the sizes of the clusters must be positive and add up to {total}.")
        return np.repeat(np.arange(len(sizes)), sizes)
    if not 1 <= sizes[0] <= total:
        raise InputError(f"{total} cells make 1 to {total} clusters, not {sizes[0]}.")
    in_turn = np.arange(total) % sizes[0]
    consecutive = np.sort(in_turn)
    if wiring and wiring.imbalance(consecutive) and not wiring.imbalance(in_turn):
        return in_turn
    return consecutive


def _wave(numbers: list[int] | None, circuit: Circuit) -> Wave:
    joined, total = connections(circuit), len(circuit.cells)
    is_ring = total > 2 and bool(joined[0, -1])
    if numbers is None:
        # Where all cells are joined, as by long-range synapses along a chain, the ends do not tell.
        if not is_ring or (joined.all() and total > 3):
            return Wave(None, "the wave")
        numbers = [1]
    if not is_ring:
        raise InputError(
            "the last cell is not joined to the first, so this is a chain, whose wave sets its own "
            "lags. Write 'wave' alone."
        )
    if len(numbers) > 1 or not 0 < abs(numbers[0]) < total:
        raise InputError(
            f"a wave round {total} cells has one number of turns, from 1 to {total - 1}, or negative "
            "for the other way. For none, ask for synchrony."
        )
    return Wave(numbers[0], f"the wave of {display.counted(numbers[0], 'turn')}")
