"""From a circuit and an interval to its branches of true rhythms."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from maps import display
from maps.arrays import Floats, interval
from maps.cores import limited_to, workers_or_all
from maps.errors import InputError, count, number
from neurons.circuits.circuit import Circuit
from neurons.circuits.free_cycles import FreeCycles, find_cycles
from neurons.circuits.units import value_units
from neurons.engine.integrate import TOLERANCE, check_options
from neurons.locking.true_rhythms import obstacle_to_check
from neurons.rhythm_branches.diagram import Diagram, Followed
from neurons.rhythm_branches.following import CLOSES, GAINS_SYMMETRY, GIVEN_UP, Solution
from neurons.rhythm_branches.results import (
    RhythmBifurcation,
    RhythmBranch,
    RhythmBranches,
    leading_multipliers,
    quantities,
)
from neurons.rhythm_branches.rhythm_curve import Line
from neurons.rhythm_branches.samples import orbits_between, sample_positions
from neurons.rhythms.findings import Findings
from neurons.rhythms.orbits import FullState
from neurons.rhythms.search import Search, searched
from neurons.rhythms.strategy import SECOND, find_rhythms, strategy_for
from neurons.rhythms.trials import Ending

Ranges = Mapping[str, tuple[float, float]]

# As a fraction of the interval: how far short a branch stops of an end where a strength or a delay is
# zero. Uncoupled cells keep any lag, and a delay of zero has no derivative.
_SHORT_OF_ZERO = 1e-3
# What the search between the samples may cost.
_EFFORT_BETWEEN_SAMPLES = 2 * SECOND
# As a fraction of each interval: a place at which no cells are alike by chance.
_GENERIC = (0.4142136, 0.5772157)
# Samples share what they find, so each is searched as a point of a grid of this size.
_SEARCHED_AS = 1000
# As a fraction of the interval: an orbit this far from a bifurcation is easily found again.
_CLEAR = 2e-3
_MAX_SAMPLES = 1000
_MAX_PLACES_NAMED = 6
_GIVEN_UP = "given up: "


@dataclass(frozen=True)
class Restart:
    """A `rhythm` just beside a bifurcation, at these `values`, from which to find it again."""

    rhythm: FullState
    values: Mapping[str, float]


def usable_ranges(circuit: Circuit, vary: Ranges, size: int) -> dict[str, tuple[float, float]]:
    """The intervals of exactly `size` parameters, checked, and kept off a strength or delay of zero."""
    if not isinstance(vary, Mapping) or len(vary) != size:
        raise InputError(
            f"give the intervals of {size} parameter(s), as in {{'*.strength': (0.1, 0.5)}}."
        )
    ranges = {name: interval(name, ends) for name, ends in vary.items()}
    typical = circuit.with_values(generic_values(ranges))
    typical.formulas_in(ranges)  # It refuses a name that cannot act.
    for name, (low, high) in ranges.items():
        moved = [x for x in typical.formulas_in([name]) if x.partition(".")[0] in circuit.synapses]
        watched = [x for x in moved if x.partition(".")[2] in ("strength", "delay")]
        at_ends = [typical.with_values({name: end}).part_values() for end in (low, high)]
        at_low, at_high = (any(values.get(x, 0) == 0 for x in watched) for values in at_ends)
        margin = _SHORT_OF_ZERO * (high - low)
        ranges[name] = low + margin if at_low else low, high - margin if at_high else high
    return ranges


def generic_values(ranges: Ranges) -> dict[str, float]:
    return {
        name: low + fraction * (high - low)
        for (name, (low, high)), fraction in zip(ranges.items(), _GENERIC, strict=False)
    }


def typical_cells(circuit: Circuit, ranges: Ranges, tolerance: float) -> FreeCycles:
    """The free cycles inside the intervals. A cell that rests there need not do so elsewhere."""
    cells = find_cycles(circuit.with_values(generic_values(ranges)), tolerance)
    if obstacle := obstacle_to_check(cells):
        raise InputError(f"the true rhythms cannot be followed. {obstacle} Give the circuit's map.")
    return dataclasses.replace(cells, resting={})


def line_of(search: Search, ranges: Ranges) -> Line:
    """The diagonal of the intervals."""
    low, high = np.array(list(ranges.values())).T
    generic = generic_values(ranges)
    symmetry = search.full.circuit.with_values(generic).symmetry()
    return Line(search.full, low, high - low, (0.0, 1.0), generic, symmetry)


def branches(
    circuit: Circuit,
    vary: Ranges,
    *,
    samples: int = 13,
    doublings: int = 1,
    effort: float = 1.0,
    seed: int = 0,
    tolerance: float = TOLERANCE,
    workers: int | None = None,
) -> RhythmBranches:
    """Follow the true rhythms of `circuit`, stable or not, as one parameter runs over its interval.

    They are sought at `samples` values, at the circuit's own, where the cells' rates pass a simple
    ratio, and just beyond the end of each stable stretch. The new branch is taken up at a pitchfork,
    and at up to `doublings` flips in a row.
    """
    ranges = usable_ranges(circuit, vary, 1)
    count("samples", samples, at_least=2)
    number("samples", samples, at_most=_MAX_SAMPLES)
    count("doublings", doublings, at_least=0)
    count("seed", seed, at_least=0)
    number("effort", effort, above=0)
    check_options(tolerance, workers)
    ((name, (low, high)),) = ranges.items()
    positions, strategy = sample_positions(samples), strategy_for(_SEARCHED_AS)
    own_position = (circuit.value_of(name) - low) / (high - low)

    def work(search: Search) -> RhythmBranches:
        findings, line = find_rhythms(search, (samples,), strategy), line_of(search, ranges)
        sampled = list(zip(positions.tolist(), findings, strict=True))
        orbits = [x.orbits[index] for x in findings for index in _worth_following(x)]
        orbits += orbits_between(
            search, line, sampled, own_position, effort * _EFFORT_BETWEEN_SAMPLES
        )
        diagram = Diagram(search, line, doublings, effort)
        diagram.follow_all(orbits)
        return _result(diagram, dict(sampled))

    with limited_to(workers_or_all(workers)):
        cells, plan = typical_cells(circuit, ranges, tolerance), strategy.plan()
        values = {name: low + positions * (high - low)}
        return searched(cells, values, plan, work, seed=seed, tolerance=tolerance)


def _worth_following(findings: Findings) -> list[int]:
    return [i for i, x in enumerate(findings.orbits) if x.neutral or i in findings.indices]


def _result(diagram: Diagram, samples: Mapping[float, Findings]) -> RhythmBranches:
    (name,) = diagram.line.names
    listed = sorted(
        map(_branch_of, diagram.branches),
        key=lambda x: (not x.stable.any(), sum(x.spikes.values()), x[name].min()),
    )
    bifurcations = [x for branch in listed for x in branch.bifurcations]
    warnings = [*_given_up(listed, name)]
    for text, positions in (diagram.notes | dict(_doubts(samples))).items():
        values = [f"{diagram.line.values_at(x)[name]:.6g}" for x in sorted(set(positions))]
        warnings.append(
            f"At {name} = {display.first_few(values, _MAX_PLACES_NAMED, ', ')}, {text}."
        )
    return RhythmBranches(
        name,
        tuple(listed),
        tuple(
            sorted(
                (x for x in bifurcations if isinstance(x, RhythmBifurcation)),
                key=lambda x: x.at[name],
            )
        ),
        tuple(warnings),
    )


def _given_up(listed: Sequence[RhythmBranch], name: str) -> Iterator[str]:
    """A warning for each stable end that is no fact about the circuit, and one for all the unstable."""
    unstable = []
    for index, branch in enumerate(listed, 1):
        for side, end in zip((0, -1), branch.ends, strict=True):
            if end == GAINS_SYMMETRY and branch.stable[side]:
                yield f"At {name} = {branch[name][side]:.6g}, branch {index} is left while stable: {end}."
            elif end.removeprefix(_GIVEN_UP) in GIVEN_UP:
                place = f"{name} = {branch[name][side]:.6g}"
                if branch.stable[side]:
                    yield f"Branch {index} was still stable at {place}, where it was {end}."
                else:
                    unstable.append(f"{index} at {branch[name][side]:.6g}")
    if unstable:
        places = display.first_few(unstable, _MAX_PLACES_NAMED)
        yield f"Unstable stretches were given up, as too steep or too costly: of branch {places}."


def _doubts(samples: Mapping[float, Findings]) -> Iterator[tuple[str, list[float]]]:
    texts = {
        Ending.WANDERS: "the circuit can also fire without repeating",
        Ending.UNSETTLED: "some runs had not settled, so a rhythm may be missing",
        Ending.FAILS: "some runs blew up, or were caught at a switch",
    }
    for ending, text in texts.items():
        if positions := [position for position, x in samples.items() if x.counts[ending]]:
            yield text, positions


def _branch_of(followed: Followed) -> RhythmBranch:
    solutions, ends = followed.solutions, followed.ends
    if solutions[0].position > solutions[-1].position:
        solutions, ends = solutions[::-1], ends[::-1]
    # The first solution of a closed branch is its last too.
    round_the_loop = solutions[-2:0:-1] if ends[0] == CLOSES else []
    warnings = [
        f"it was given up at {display.assignments(solution.orbit.values)}, since {end}."
        for solution, end in zip((solutions[0], solutions[-1]), ends, strict=True)
        if end in GIVEN_UP
    ]
    bifurcations = [
        _bifurcation_of(solution, solutions[:index][::-1] + round_the_loop, solutions[index + 1 :])
        for index, solution in enumerate(solutions)
        if solution.kind
    ]
    return branch_through(solutions, ends, bifurcations, warnings)


def branch_through(
    solutions: Sequence[Solution],
    ends: tuple[str, str],
    bifurcations: Sequence[RhythmBifurcation],
    warnings: Sequence[str],
) -> RhythmBranch:
    full = solutions[0].curve.full
    rhythms = tuple(
        dataclasses.replace(x.orbit.rhythm(), stable=x.stable and not x.kind) for x in solutions
    )
    names, orbits = quantities(rhythms)
    values: dict[str, Floats] = {
        name: np.array([x.orbit.values[name] for x in solutions]) for name in full.assembly.varied
    }
    first, last = (_GIVEN_UP + end if end in GIVEN_UP else end for end in ends)
    units = {
        x: "cycles" if x in names[1 : len(full.cells)] else full.circuit.time_unit for x in names
    }
    return RhythmBranch(
        names,
        values,
        orbits,
        leading_multipliers(rhythms),
        np.array([x.stable for x in rhythms]),
        tuple(bifurcations),
        tuple(warnings),
        units=units | {name: x for name, x in value_units(full.circuit).items() if name in values},
        rhythms=rhythms,
        ends=(first, last),
    )


def _clear_of(bifurcation: Solution, side: Sequence[Solution]) -> Solution:
    """The first solution that is well away from it, or the last before the next bifurcation."""
    plain = list(itertools.takewhile(lambda x: not (x.kind or x.is_critical), side)) or [side[0]]
    return next((x for x in plain if abs(x.position - bifurcation.position) > _CLEAR), plain[-1])


def _bifurcation_of(solution: Solution, *sides: Sequence[Solution]) -> RhythmBifurcation:
    """Each of the `sides` has the solutions in one direction from it, the nearest first."""
    orbit, rhythm = solution.orbit, solution.orbit.rhythm()
    nearby = (_clear_of(solution, side) for side in sides if side)
    beside = min(nearby, key=lambda x: x.orbit.growth, default=solution)
    return RhythmBifurcation(
        solution.kind,
        "cycle",
        dict(orbit.values),
        orbit.period,
        dict(zip(solution.curve.map.names, orbit.point.tolist(), strict=True)),
        orbit.multipliers,
        solution.detail,
        restart=Restart(beside.orbit.rhythm(), dict(beside.orbit.values)),
        name=rhythm.name,
        lag=rhythm.lag,
        ends_stability=beside.stable,
    )
