"""Values of a circuit's parameters that give a stable rhythm with a wanted period, lags or duty cycles."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from maps import display, progress
from maps.arrays import Floats, interval
from maps.cores import limited_to, workers_or_all
from maps.display import Block, Paragraph, Table
from maps.errors import InputError, count, number
from maps.results import Record, Result
from maps.visibility import internal
from neurons.circuits.circuit import Circuit, as_circuit
from neurons.circuits.free_cycles import find_cycles
from neurons.circuits.pacemaker import Pacemaker
from neurons.circuits.simulation import simulate_assembly
from neurons.circuits.synapse import Cell
from neurons.engine.integrate import TOLERANCE, check_options
from neurons.models.model import Model
from neurons.recordings.bursts import Train
from neurons.rhythms.catalogue import Catalogue
from neurons.rhythms.descent import Box, Descent, descend
from neurons.rhythms.orbits import FullState, Orbit
from neurons.rhythms.search import Search, searched
from neurons.rhythms.starts import spread_points
from neurons.rhythms.strategy import EFFORT_OF_A_PROBE, find_rhythms, strategy_for
from neurons.rhythms.targets import DUTY, Targets, recorded_targets
from neurons.simulation.activity import CircuitActivity
from neurons.simulation.run import SAMPLES

# The circuit's own values are tried first, and then sets of so many others, spread over the bounds, until
# the target is reached. Each set is run from so many starts, for so many stages: some 400 cycles.
_SAMPLES, _STARTS, _STAGES = (1, 24, 96), 4, 5
# Of the stable rhythms of a set, so many of the nearest are moved towards the target.
_DESCENTS = 4
# The fitted circuit is searched from so many starts, for its share and its rivals.
_FINAL_STARTS = 32
# A parameter is at a bound within this fraction of its interval.
_AT_A_BOUND = 1e-6
# More than these are easier to read in a table.
_MAX_VALUES_IN_A_SENTENCE = 3


@internal("searched")
@dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """The stable rhythm that came nearest to a target, and the parameters that give it.

    Attributes
    ----------
    reached : bool
        Whether every target was met, to the accuracy that was asked for.
    values : dict
        The free parameters, by name. It is empty if no stable rhythm of the targets' cells was found.
    state : FullState or None
        The rhythm. Its `share` is that of some starts of the fitted circuit.
    circuit : Circuit
        The circuit with those values.
    targets, achieved : dict
        What was wanted, and what the rhythm has.
    undetermined : tuple of dict
        Directions in which the parameters can move together, to first order, and still meet the targets.
        Each has a change for every parameter, of which the largest spans its bounds.
    at_bounds : tuple of str
        The parameters that lie at a bound.
    """

    reached: bool
    values: Mapping[str, float]
    state: FullState | None
    circuit: Circuit
    targets: Mapping[str, float]
    achieved: Mapping[str, float]
    undetermined: tuple[Mapping[str, float], ...]
    at_bounds: tuple[str, ...]
    warnings: tuple[str, ...]
    searched: Search | None = None

    def simulate(self, *, cycles: int = 3, samples: int = SAMPLES) -> CircuitActivity:
        """Run the fitted circuit on its rhythm, for so many `cycles` with so many `samples` in all."""
        if self.state is None or self.searched is None:
            raise InputError("no rhythm was found, so there is none to run.")
        full, until = self.searched.full, count("cycles", cycles) * self.state.period
        return simulate_assembly(
            full.assembly, self.state.initial_values, until, samples, full.tolerance
        )

    def record(self) -> Record:
        record = {name: x for name, x in self.public_fields().items() if name != "circuit"}
        return record | {"state": self.state and self.state.record()}

    def blocks(self) -> list[Block]:
        if self.state is None:
            return [
                "The target is out of reach: no stable rhythm of its cells was found within the bounds."
            ]
        is_short = len(self.values) <= _MAX_VALUES_IN_A_SENTENCE
        at = display.assignments(self.values) if is_short else "these values"
        headline = f"The target is reached at {at}."
        if not self.reached:
            headline = (
                f"The target is out of reach. The nearest stable rhythm that was found is at {at}."
            )
        values = Table.of_rows(["parameter", "value"], map(list, self.values.items()))
        rows = ([name, wanted, self.achieved[name]] for name, wanted in self.targets.items())
        multiplier = display.show(float(abs(self.state.multipliers[0])), 4)
        texts = [
            f"The rhythm is {self.state.name}, and its largest multiplier has a size of {multiplier}."
        ]
        for direction in self.undetermined:
            changes = ", ".join(f"{name} by {x:+.3g}" for name, x in direction.items() if x)
            texts.append(f"Undetermined, to first order: a change of {changes}.")
        return display.spaced(
            [headline],
            [] if is_short else [values],
            [Table.of_rows(["target", "wanted", "achieved"], rows)],
            [*map(Paragraph, texts)],
        )


def fit(
    circuit: Circuit,
    free: Mapping[str, tuple[float, float]],
    targets: Mapping[str, float] | None = None,
    *,
    recorded: Mapping[str, Train] | None = None,
    accuracy: float = 1e-3,
    seed: int = 0,
    tolerance: float = TOLERANCE,
    workers: int | None = None,
) -> Fit:
    """Find values of some parameters that give a stable rhythm with a wanted period, lags or duty cycles.

    Stable rhythms are sought at the circuit's own values, and then at up to 120 others within the bounds.
    The nearest are moved towards the target along their exact derivatives, through stable rhythms only.
    Those in which every cell has one onset in a period come first. A target that this does not reach
    may still be reached in a part of the bounds that no sample fell into.

    Parameters
    ----------
    circuit : Circuit
        Every cell needs equations.
    free : dict
        The bounds of each parameter that may change, as in ``{"ab.strength": (0.05, 0.3)}``.
    targets : dict, optional
        Any of "period", the lag of a cell behind the first as in "lag.B", and the fraction of the period
        that a cell's bursts take as in "duty.A".
    recorded : dict, optional
        By cell, its `Bursts`, its `Spikes` or their times. Their mean period, lags and duty cycles are
        targets too, unless `targets` has the same. Spikes are grouped by the cell's `burst_gap`. Each of
        these cells then has one onset in a period of the fitted rhythm.
    accuracy : float
        The largest misfit that counts as reached: in cycles, and for the period relative.
    seed : int
        That of the samples and the starts.
    tolerance : float
        The relative error of each step of an integration.
    workers : int, optional
        The number of threads, by default one for each core.

    Returns
    -------
    Fit
        The values and the rhythm, with whatever the target leaves undetermined.
    """
    circuit = as_circuit(circuit)
    check_options(tolerance, workers)
    number("accuracy", accuracy, above=0)
    for name, cell in circuit.cells.items():
        if not isinstance(cell, Model):
            raise InputError(
                f"cell '{name}' is a response, and a fit needs equations. Give it a model."
            )
    if not free:
        raise InputError(
            "no parameter is free. Give one with its bounds, as in ab.strength=0.05:0.3."
        )
    box = Box({name: interval(name, ends) for name, ends in free.items()})
    wanted = Targets(
        {**recorded_targets(circuit, recorded or {}), **(targets or {})},
        list(circuit.cells),
        recorded or (),
    )
    for name, cell in circuit.cells.items():
        if f"{DUTY}.{name}" in wanted.values and _has_no_burst_length(cell):
            raise InputError(
                f"a spike of '{name}' is a reset, which takes no time, so it has no duty cycle. Leave out "
                "that target, or give the cell a burst_gap."
            )
    for corner in (np.zeros(len(free)), np.ones(len(free))):
        _at(circuit, box, corner)
    own = np.clip(box.place_of({name: circuit.value_of(name) for name in free}), 0, 1)
    random = np.random.default_rng(count("seed", seed, at_least=0))
    places = np.vstack([own, spread_points(random.random(len(free)), 0, sum(_SAMPLES) - 1)])

    with limited_to(workers_or_all(workers)), progress.task("fitting") as report:
        cells = find_cycles(_at(circuit, box, np.full(len(free), 0.5)), tolerance)
        work = functools.partial(
            _nearest, box=box, targets=wanted, accuracy=accuracy, report=report
        )
        best = searched(
            cells,
            box.values_at(places),
            strategy_for(1).plan(),
            work,
            seed=seed,
            tolerance=tolerance,
        )
        if best is None:
            return Fit(False, {}, None, circuit, wanted.values, {}, (), (), ())
        fitted = best.orbit.full.circuit.with_values(best.orbit.values)
        work_there = functools.partial(
            _result, best=best, box=box, targets=wanted, accuracy=accuracy
        )
        return searched(
            find_cycles(fitted, tolerance),
            {},
            strategy_for(1).plan(),
            work_there,
            seed=seed,
            tolerance=tolerance,
        )


def _has_no_burst_length(cell: Cell) -> bool:
    if not isinstance(cell, Model) or isinstance(cell, Pacemaker):
        return False
    return cell.threshold is None and not cell.burst_gap


def _at(circuit: Circuit, box: Box, place: Floats) -> Circuit:
    return circuit.with_values({name: float(x) for name, x in box.values_at(place).items()})


def _nearest(
    search: Search, box: Box, targets: Targets, accuracy: float, report: progress.Report
) -> Descent | None:
    # A target tells mirror images apart.
    search.catalogue = catalogue = Catalogue(
        search.full, search.catalogue.values, merges_images=False
    )
    descents: list[Descent] = []
    for samples in np.split(np.arange(catalogue.size), np.cumsum(_SAMPLES)[:-1]):
        starts = _STARTS if len(samples) > 1 else _STARTS**2
        places = np.repeat(samples, starts)
        points = search.starts.spread(catalogue.columns_at(places), np.arange(len(places)))
        search.run(
            points, places, effort=EFFORT_OF_A_PROBE * len(places), pinned=False, stages=_STAGES
        )
        orbits = [
            x
            for place in samples
            for x in catalogue.orbits[place]
            if x.stable and targets.applies_to(x)
        ]
        orbits.sort(key=lambda orbit: float(np.linalg.norm(targets.misfits(orbit))))
        plain, others = ([x for x in orbits if _is_plain(x) == flag] for flag in (True, False))
        for orbit in [*plain[:_DESCENTS], *others[: _DESCENTS // 2 if len(samples) > 1 else 0]]:
            descents.append(descend(search, box, targets, orbit))
            if np.abs(descents[-1].misfits).max() <= accuracy:
                return descents[-1]
        report(float(samples[-1] + 1) / catalogue.size)
    return min(descents, key=lambda x: (not _is_plain(x.orbit), x.distance), default=None)


def _is_plain(orbit: Orbit) -> bool:
    return all(len(onsets) == 1 for onsets in orbit.onsets)


def _result(search: Search, best: Descent, box: Box, targets: Targets, accuracy: float) -> Fit:
    """The fitted circuit is built anew, so the rhythm is also shown to be one of that."""
    orbit = search.orbit_of(best.orbit.rhythm())
    index = search.catalogue.add(0, orbit)
    strategy = dataclasses.replace(strategy_for(1), newton_starts=1)
    (findings,) = find_rhythms(search, (), strategy, _FINAL_STARTS)
    state, place = findings.rhythm(index, orbit), box.place_of(best.orbit.values)
    reached = orbit.stable and bool(np.abs(targets.misfits(orbit)).max() <= accuracy)
    at_bounds = tuple(
        name for name, x in zip(box.names, place, strict=True) if min(x, 1 - x) < _AT_A_BOUND
    )
    warnings = [] if reached else list(_why_not_reached(best, at_bounds, len(targets.values)))
    if several := [name for name, onsets in state.onsets.items() if len(onsets) > 1]:
        warnings.append(
            f"Some cells fire or burst more than once in a period of this rhythm: {', '.join(several)}. "
            "A lag is that of the first onset, and the period is that of the whole pattern."
        )
    if state.share < 1:
        warnings.append(
            f"Only {state.share:.0%} of {_FINAL_STARTS} starts reach this rhythm. Run lock with these values "
            "to see where the others go."
        )
    return Fit(
        reached=reached,
        values=dict(best.orbit.values),
        state=state,
        circuit=search.full.circuit,
        targets=targets.values,
        achieved=dict(zip(targets.values, targets.measured(orbit).tolist(), strict=True)),
        undetermined=tuple(_undetermined(best.jacobian, box, accuracy)) if reached else (),
        at_bounds=at_bounds,
        warnings=tuple(warnings),
        searched=search,
    )


def _why_not_reached(best: Descent, at_bounds: tuple[str, ...], targets: int) -> Iterator[str]:
    if at_bounds:
        yield f"At a bound: {', '.join(at_bounds)}. Wider bounds may bring the target nearer."
    if best.is_blocked:
        yield "Nearer to the target, this rhythm is lost or is no longer stable."
    if (rank := np.linalg.matrix_rank(best.jacobian, _AT_A_BOUND)) < targets:
        ways = display.counted(int(rank), "independent way")
        yield f"The free parameters can move {display.counted(targets, 'target')} in {ways}. Free another."
    yield f"Only {sum(_SAMPLES)} samples of the bounds were tried, so a small region may have been missed."


def _undetermined(jacobian: Floats, box: Box, accuracy: float) -> Iterator[dict[str, float]]:
    """The directions along which the whole width of the bounds moves no target by the `accuracy`."""
    from scipy.linalg import qr

    _, gains, directions = np.linalg.svd(jacobian)
    idle = directions[np.sum(gains > accuracy) :]
    if not len(idle):
        return
    # Any mixture would do. These are the plainest: each has one parameter that the others leave alone.
    pivots = np.sort(qr(idle, pivoting=True)[2][: len(idle)])
    for direction in np.linalg.solve(idle[:, pivots], idle):
        direction /= np.abs(direction).max()
        direction[np.abs(direction) < accuracy] = 0
        yield dict(zip(box.names, (direction * box.widths).tolist(), strict=True))
