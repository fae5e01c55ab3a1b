"""Gaussian elimination for a sparse matrix in every lane, run from tables of rows.

Lanes cannot each choose their own pivots. None is needed: a poor pivot shows in the error
estimate, and a shorter step makes the diagonal dominate.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from maps.codegen.lanes import Function, Row

Place = tuple[int, int]

# Beyond this, one implicit step costs as much as very many explicit ones.
_MAX_UPDATES = 1_000_000


@dataclass(frozen=True)
class Elimination:
    """The pivots in `order`. `slots` numbers the original entries, and after them those that fill in.

    Each of the `updates` has four slots: the first loses the second times the third over the last.
    """

    order: list[int]
    original_entries: int
    slots: dict[Place, int]
    updates: list[tuple[int, int, int, int]]

    def factorise(self, code: Function, first: int) -> None:
        """Turn the entries, from row `first` on, into unit triangles and inverted pivots."""
        for slot in code.each(len(self.slots) - self.original_entries):
            code[first + self.original_entries + slot] = 0.0
        for entry, left, top, pivot in code.listed(self.updates):
            change = code[first + left] * code[first + top] / code[first + pivot]
            code[first + entry] = code[first + entry] - change
        for (pivot,) in code.listed([(first + self.slots[i, i],) for i in self.order]):
            code[pivot] = 1.0 / code[pivot]
        rank = self._rank()
        pivots = {(i, j): min(i, j, key=rank.__getitem__) for i, j in self.slots if i != j}
        scaled = [(self.slots[place], self.slots[p, p]) for place, p in pivots.items()]
        for entry, pivot in code.listed(scaled):
            code[first + entry] = code[first + entry] * code[first + pivot]

    def solve(self, code: Function, first: int, vector: Row) -> None:
        """Replace the right side in the rows from `vector` on by the solution."""
        rank = self._rank()
        places = sorted(self.slots, key=lambda place: rank[place[1]])
        lower = [(i, j, first + self.slots[i, j]) for i, j in places if rank[i] > rank[j]]
        upper = [(i, j, first + self.slots[i, j]) for i, j in places if rank[i] < rank[j]]
        subtract_products(code, vector, lower)
        for i, pivot in code.listed([(i, first + self.slots[i, i]) for i in self.order]):
            row = code.sum_of(vector, i)
            code[row] = code[row] * code[pivot]
        subtract_products(code, vector, upper[::-1])

    def _rank(self) -> dict[int, int]:
        return {pivot: rank for rank, pivot in enumerate(self.order)}


def subtract_products(code: Function, vector: Row, terms: Sequence[tuple[int, int, int]]) -> None:
    """For each (i, j, row) in turn, entry i of `vector` loses entry j times that row."""
    for i, j, factor in code.listed(terms):
        target = code.sum_of(vector, i)
        code[target] = code[target] - code[factor] * code[code.sum_of(vector, j)]


def plan(places: Collection[Place], size: int) -> Elimination | None:
    """Markowitz's pivot order for entries at `places`, which include the diagonal.

    None if too much would fill in.
    """
    slots = {place: slot for slot, place in enumerate(places)}
    right: dict[int, set[int]] = {i: set() for i in range(size)}
    below: dict[int, set[int]] = {j: set() for j in range(size)}
    for i, j in places:
        if i != j:
            right[i].add(j)
            below[j].add(i)
    order: list[int] = []
    updates: list[tuple[int, int, int, int]] = []
    while right:
        pivot = min(right, key=lambda i: len(right[i]) * len(below[i]))
        order.append(pivot)
        columns, lines = sorted(right.pop(pivot)), sorted(below.pop(pivot))
        if len(updates) + len(columns) * len(lines) > _MAX_UPDATES:
            return None
        for j in columns:
            below[j].discard(pivot)
        for i in lines:
            right[i].discard(pivot)
            for j in columns:
                entry = slots.setdefault((i, j), len(slots))
                updates.append((entry, slots[i, pivot], slots[pivot, j], slots[pivot, pivot]))
                if i != j:
                    right[i].add(j)
                    below[j].add(i)
    return Elimination(order, len(places), slots, updates)
