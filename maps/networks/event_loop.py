"""The compiled event loop. Each cell and each edge has one next event, in a tournament tree."""

from __future__ import annotations

import math
from typing import Any

from maps.arrays import Floats, Integers
from maps.codegen import calling
from maps.codegen.calling import call
from maps.codegen.drivers import cached, inlined
from maps.networks import layout
from maps.networks.layout import Status

_DONE, _SILENT, _UNDEFINED, _CROWDED, _ENDLESS = map(int, Status)
# Responses are interpolated over so many strengths, which matches the order of the pieces in phase.
_STENCIL = 6
# In cycles, or in rows of a table: far below the error of a table, and far above rounding.
_NEGLIGIBLE = 1e-9
# In cycles. An input this far below a table's first phase earns a warning, as its error then shows.
_NOTABLY_BELOW = 0.01
# A new cycle starts at no later phase than this, so that time always passes between two spikes.
_MAX_HEAD_START = 0.999
# Relative to the time: a few rounding errors, which outgrow the tie in a long run.
_TIME_ROUNDING = 1e-15
# Keeps phase 1 within the last interval of a table.
_BELOW_ONE = 1 - 1e-12


@inlined
def _schedule(tree: Floats, index: int, time: float) -> None:
    """Set a leaf. Each node above it holds the earlier of its two children, and node 1 the earliest."""
    node = len(tree) // 2 + index
    tree[node] = time
    while node > 1:
        time = min(time, tree[node ^ 1])
        node >>= 1
        tree[node] = time


@inlined
def _earliest(tree: Floats) -> int:
    node, leaves = 1, len(tree) // 2
    while node < leaves:
        node = 2 * node + (tree[2 * node + 1] < tree[2 * node])
    return node - leaves


@inlined
def _respond(
    edge: Any, phase: float, work: Floats, pieces: Floats, rows: Integers, run: Any
) -> tuple[float, float]:
    """The first and second order: by formula, or by Lagrange's weights over the nearest strengths."""
    if edge.formula:
        base = edge.formula_at
        work[base + layout.PHASE_ROW], work[base + layout.STRENGTH_ROW] = (
            phase,
            edge.present_strength,
        )
        call(edge.formula, work.ctypes.data + 8 * base, 1)
        return work[base], work[base + 1]
    place, count = (
        (edge.present_strength - edge.min_strength) / edge.spacing,
        min(edge.rows, _STENCIL),
    )
    if not -_NEGLIGIBLE <= place <= edge.rows - 1 + _NEGLIGIBLE:
        return math.nan, math.nan
    lowest = max(0, min(int(place) - _STENCIL // 2 + 1, edge.rows - count))
    first = second = 0.0
    for row in range(lowest, lowest + count):
        weight = 1.0
        for other in range(lowest, lowest + count):
            if other != row:
                weight *= (place - other) / (row - other)
        low, high = rows[edge.first_row + row], rows[edge.first_row + row + 1]
        if phase < pieces[low, 0] - _NOTABLY_BELOW:
            run.clamped = 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if pieces[middle, 0] <= phase else (low, middle)
        c, x = pieces[low], min(max(0.0, (phase - pieces[low, 0]) * pieces[low, 1]), 1.0)
        first += weight * (c[2] + x * (c[3] + x * (c[4] + x * (c[5] + x * c[6]))))
        second += weight * (c[7] + x * (c[8] + x * (c[9] + x * (c[10] + x * c[11]))))
    return first, second


@inlined
def _load(point: Floats, cells: Any, edges: Any, work: Floats, history: Floats, tie: float) -> None:
    for index in range(len(cells)):
        cell = cells[index]
        cell.due = max(0.0, (1 - point[cell.phase_at]) * cell.period)
        cell.memory = point[cell.memory_at] if cell.memory_at >= 0 else 0.0
        # The first entry stands for a spike too long ago to matter.
        cell.count, cell.inputs, history[index, 0] = cell.ages + 1, 0, -math.inf
        for age in range(cell.ages):
            history[index, cell.ages - age] = -point[cell.ages_at + age]
        cell.fired = -math.inf
    for edge in edges:
        edge.next = cells[edge.source].count
        while history[edge.source, edge.next - 1] + edge.delay > tie:
            edge.next -= 1
        for variable in range(edge.variables):
            work[edge.rule_at + layout.VARIABLE_ROW + variable] = point[
                edge.variables_at + variable
            ]


@inlined
def _store(point: Floats, cells: Any, edges: Any, work: Floats, history: Floats, run: Any) -> None:
    for index in range(len(cells)):
        cell = cells[index]
        point[cell.phase_at] = 1 - (cell.due - run.time) / cell.period
        if cell.memory_at >= 0:
            point[cell.memory_at] = cell.memory
        for age in range(cell.ages):
            latest = (cell.count - 1 - age) & (history.shape[1] - 1)
            point[cell.ages_at + age] = run.time - history[index, latest]
    for edge in edges:
        if cells[edge.source].count - edge.next + (edge.rule != 0) > cells[edge.source].ages:
            point[0] = math.nan
        for variable in range(edge.variables):
            point[edge.variables_at + variable] = work[
                edge.rule_at + layout.VARIABLE_ROW + variable
            ]


def _advance(
    points: Floats,
    runs: Any,
    cells: Any,
    edges: Any,
    work: Floats,
    pieces: Floats,
    rows: Integers,
    history: Floats,
    firings: Floats,
    arrivals: Floats,
    arrived: Integers,
    deviations: Floats,
    noise: Floats,
    log: Floats,
    last: Floats,
    tie: float,
) -> None:
    """Replace each point by the state at the end of its run, and keep its last spikes in `log`.

    Events within `tie` of each other are one instant. In it, cells fire first; then inputs that
    delay act, and then those that advance, which may begin another round.
    """
    # Each cell's spike times go round a buffer whose length is a power of two, so this masks an index.
    ring = history.shape[1] - 1
    for trial in range(len(points)):
        run, draws = runs[trial], 0
        _load(points[trial], cells, edges, work, history, tie)
        for index in range(len(cells)):
            _schedule(firings, index, cells[index].due)
        for index in range(len(edges)):
            edge = edges[index]
            waiting = edge.next < cells[edge.source].count
            _schedule(
                arrivals,
                index,
                history[edge.source, edge.next & ring] + edge.delay if waiting else math.inf,
            )
        end, left, events, logged, slot = run.until, run.spikes, 0, 0, 0
        while run.status == _DONE:
            now = min(firings[1], arrivals[1])
            limit = now + tie + _TIME_ROUNDING * now
            if now > end + tie:
                break
            if events > run.max_events:
                run.status = _ENDLESS

            # The cells that are due fire.
            while firings[1] <= limit:
                index = _earliest(firings)
                cell = cells[index]
                ahead = cell.memory
                if len(noise):
                    ahead, draws = ahead + cell.jitter * noise[draws % len(noise)], draws + 1
                cell.due, cell.memory, cell.fired = (
                    now + (1 - min(ahead, _MAX_HEAD_START)) * cell.period,
                    0.0,
                    now,
                )
                _schedule(firings, index, cell.due)
                history[index, cell.count & ring] = now
                for outgoing in range(cell.first_edge, cell.end_edge):
                    if edges[outgoing].next == cell.count:
                        _schedule(arrivals, outgoing, now + edges[outgoing].delay)
                    elif cell.count - edges[outgoing].next >= ring:
                        run.status, run.culprit = _CROWDED, outgoing
                cell.count += 1
                log[trial, slot, 0], log[trial, slot, 1] = now, index
                slot = slot + 1 if slot + 1 < log.shape[1] else 0
                events, logged = events + 1, logged + 1
                if index == run.lead:
                    left -= 1
                    end = now + run.offset if left == 0 else end

            # The inputs that are due arrive, each with its present strength.
            count = 0
            while arrivals[1] <= limit:
                index = _earliest(arrivals)
                edge = edges[index]
                edge.present_strength = edge.strength
                if edge.rule:
                    base, sent = edge.rule_at, history[edge.source]
                    interval = sent[edge.next & ring] - sent[(edge.next - 1) & ring]
                    work[base + layout.INTERVAL_ROW] = (
                        interval if interval < math.inf else edge.rested
                    )
                    call(edge.rule, work.ctypes.data + 8 * base, 1)
                    edge.present_strength *= work[base]
                    for row in range(
                        base + layout.VARIABLE_ROW, base + layout.VARIABLE_ROW + edge.variables
                    ):
                        work[row] = work[row + edge.variables]
                edge.next += 1
                waiting = edge.next < cells[edge.source].count
                _schedule(
                    arrivals,
                    index,
                    history[edge.source, edge.next & ring] + edge.delay if waiting else math.inf,
                )
                cells[edge.target].inputs += 1
                arrived[count], count = index, count + 1
            events += count

            # They act. One that advances a cell goes to the back, behind any that delay it.
            place = 0
            first_pass = count
            while place < count:
                index = arrived[place]
                edge, place = edges[index], place + 1
                cell = cells[edge.target]
                if cell.due > limit:
                    phase = 1 - (cell.due - now) / cell.period
                    first, second = _respond(edge, phase, work, pieces, rows, run)
                    if abs(cell.memory) > _NEGLIGIBLE:
                        # What earlier inputs will do to the next cycle has already moved the cell.
                        one, other = _respond(edge, phase + cell.memory, work, pieces, rows, run)
                        second = one + other - first
                    if first > 0 and cell.inputs > 1 and place <= first_pass:
                        arrived[count], count = index, count + 1
                        continue
                    if len(noise):
                        x = min(max(phase, 0.0), _BELOW_ONE) * (layout.DEVIATION_NODES - 1)
                        below, above = (
                            deviations[edge.target, int(x)],
                            deviations[edge.target, int(x) + 1],
                        )
                        first += (below + (x - int(x)) * (above - below)) * noise[
                            draws % len(noise)
                        ]
                        draws += 1
                    due = max(now, cell.due - first * cell.period)
                    if not abs(first + second) < math.inf:
                        run.status, run.culprit = _UNDEFINED, index
                    elif due <= limit and now - cell.fired <= tie:
                        # A cell fires once in an instant, so that a loop of excitation ends.
                        run.absorbed = 1
                    else:
                        cell.due, cell.memory = due, cell.memory + second
                        _schedule(firings, edge.target, due)
                cell.inputs -= 1

        run.time, run.events, run.logged = end, events, logged
        if run.status == _DONE and left > 0:
            run.status = _SILENT
        _store(points[trial], cells, edges, work, history, run)
        for index in range(len(cells)):
            last[trial, index] = cells[index].fired


advance = cached(_advance, calling, layout, _nrt=False)
