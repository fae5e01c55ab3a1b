"""What the silent and the averaged flow predict for a driven burster (Latulippe 2007)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from maps import display
from maps.arrays import Floats, floats, interval
from maps.codegen.compiled import compute
from maps.display import Block, Table
from maps.errors import ComputationError, InputError, number, require_known
from maps.formulas.scope import parse_formula
from maps.formulas.tree import TIME, Expr, constant, select, substitute, symbol
from maps.interface import Coordinate, Map
from maps.results import Columns, Record, Result, Tabular
from maps.solvers.brackets import zero_between
from maps.visibility import internal
from neurons.bifurcations.diagram import sampled_equilibria
from neurons.bifurcations.equilibrium_curve import EquilibriumCurve, follow_equilibria
from neurons.bifurcations.field import Frame, ModelField
from neurons.bifurcations.results import HOPF
from neurons.bursting.driven.slow_flows import INPUT, slow_flows
from neurons.bursting.driven.trials import (
    ENTRY,
    EXIT,
    INPUT_ROUNDING,
    RELEASE,
    SAMPLE,
    SPACING,
    Resting,
    SlowTrials,
)
from neurons.cycles.flow_map import ERROR_GROWTH_FROM_ANY_START
from neurons.engine.integrate import TOLERANCE, integrate
from neurons.engine.system import System
from neurons.fast_slow.subsystems import freeze, states_among
from neurons.models.membrane import scales_of
from neurons.models.model import Model
from neurons.waveforms.waveform import Input, require_input

# The samples along a line, which resolve a thousandth of it: far finer than any term of the flows.
_POINTS, _ONE_PLACE = 2001, np.zeros(1)
# The fraction of the slow state's range by which a user's value may lie beyond the knee or the edge,
# and of the largest rate that counts as none. Both are about the error of the tables.
_TABLE_ERROR = 1e-6
# As a fraction of the inputs. A threshold is then interpolated to rounding.
_THRESHOLD_BRACKET = 1e-9
# Equilibria are sought just inside both ends of an interval, so that their branches start within it.
_JUST_INSIDE = (1e-6, 1 - 1e-6)
# Places on the way from the edge to the knee. They crowd towards the edge, where the rate changes fast.
_ALONG_A_BURST = np.linspace(0, 1, 100) ** 4
# A trace goes on for this many times as long as the response, to show the return towards rest.
TRACE_LENGTH = 1.5


@dataclass(frozen=True, repr=False)
class Thresholds(Tabular):
    """The strengths of a long pulse at which the predicted response changes.

    Each is None if it does not lie among the burster's inputs. `meanings` describes them.
    """

    on: float | None
    repeated: float | None
    tonic: float | None
    block: float | None
    off: float | None
    monostable: float | None
    rebound_block: float | None

    @property
    def meanings(self) -> Mapping[str, str]:
        return {
            "on": "the onset starts a burst",
            "repeated": "bursts repeat during the pulse",
            "tonic": "the burst never ends",
            "block": "the onset passes the Hopf point",
            "off": "the release can start a burst",
            "monostable": "the onset leaves no spiking at the resting slow state",
            "rebound_block": "the release can pass the Hopf point",
        }

    def record(self) -> Record:
        return self.public_fields()

    def columns(self) -> Columns:
        names, meanings = list(self.meanings), list(self.meanings.values())
        strengths = [getattr(self, name) for name in names]
        return {"threshold": names, "strength": strengths, "meaning": meanings}

    def blocks(self) -> list[Block]:
        return [Table.of_columns(self.columns(), {"meaning": "beyond it"})]


@internal("phrase")
@dataclass(frozen=True, repr=False, eq=False)
class Prediction(Result):
    """The `kind` of response in the slow flows, and the path of the `slow` state at each `time`.

    Active phases begin at `starts` and stop at `ends`. `at_release` is the slow state at that moment.
    """

    kind: str
    starts: Floats
    ends: Floats
    at_release: float
    time: Floats
    slow: Floats

    def phrase(self) -> str:
        pairs = zip(self.starts.tolist(), self.ends.tolist(), strict=True)
        phases = [f"from {display.show(a)} to {display.show(b)}" for a, b in pairs]
        return self.kind + (f", active {' and '.join(phases)}" if phases else "")

    def blocks(self) -> list[Block]:
        return [f"<Prediction: {self.phrase()}>"]


def finite_end(input: Input) -> float:
    if not 0 < require_input(input).end < math.inf:
        raise InputError("a response needs an input that is released. Give it .until(time).")
    return input.end


@internal("resting", "slow_trials")
class Burster:
    """A square-wave burster that rests without input, reduced to the flows of its one `slow` state.

    The knee, the edge and both rates are computed as functions of that state and of the input, for
    currents within the interval `inputs`. This takes some seconds; each prediction is then quick.
    Predictions are those of the limit in which the state is infinitely slow.
    """

    def __init__(self, model: Model, slow: str, *, inputs: tuple[float, float]) -> None:
        (self.slow,) = states_among(model, [slow])
        self.inputs = low, high = interval("inputs", inputs)
        if not low <= 0 <= high:
            raise InputError(f"the inputs must include zero, not run from {low:g} to {high:g}.")
        if self.slow == model.voltage:
            raise InputError(f"the voltage {self.slow} cannot be the slow state.")
        self.resting = Resting.of(model)
        self.model = self.resting.model
        self.rest = self.model.initial[self.slow]
        self._flows = slow_flows(self.model, self.slow, self.rest, low, high)

    def _at(self, formula: Expr, input: ArrayLike, slow: ArrayLike = 0.0) -> Floats:
        currents, (low, high) = floats("input", input), self.inputs
        margin = INPUT_ROUNDING * (high - low)
        outside = currents[(currents < low - margin) | (currents > high + margin)]
        if len(outside):
            raise InputError(
                f"an input of {outside[0]:g} is not among the burster's, {low:g} to {high:g}. "
                "Make it with wider inputs."
            )
        return compute([formula], {INPUT: currents, self.slow: floats(self.slow, slow)})[0][()]

    def knee(self, input: ArrayLike = 0.0) -> Floats:
        """The slow state at which rest ends, under each constant input."""
        return self._at(self._flows.knee, input)

    def edge(self, input: ArrayLike = 0.0) -> Floats:
        """The slow state at which spiking ends."""
        return self._at(self._flows.edge, input)

    def _phase(self, phase: str) -> tuple[Expr, Expr, Expr]:
        """Its rate, and the ends between which that is known."""
        require_known("phase", [phase], ("silent", "active"))
        flows = self._flows
        if phase == "silent":
            return flows.silent, flows.knee, constant(flows.far)
        return flows.active, flows.edge, flows.deepest

    def rate(self, phase: str, slow: ArrayLike, input: ArrayLike = 0.0) -> Floats:
        """The mean rate of the slow state in the "silent" or "active" phase; NaN where it has none."""
        rate, one, other = (self._at(formula, input, slow) for formula in self._phase(phase))
        fraction = (floats(self.slow, slow) - one) / (other - one)
        return np.where(np.abs(fraction - 0.5) <= 0.5 + _TABLE_ERROR, rate, np.nan)[()]

    def _require_rates(self, phase: str, slow: Floats, input: Floats) -> Floats:
        rates = self.rate(phase, slow, input)
        if np.isnan(rates).any():
            index = np.isnan(rates).argmax()
            ends = sorted(float(self._at(end, input[index])) for end in self._phase(phase)[1:])
            raise InputError(
                f"at an input of {input[index]:g} the {phase} phase is known for {self.slow} from "
                f"{ends[0]:.7g} to {ends[1]:.7g}, and not at {slow[index]:.7g}."
            )
        return rates

    def passage(self, phase: str, first: float, last: float, *, input: float = 0.0) -> float | None:
        """The time from one value of the slow state to another, or None if it is never reached."""
        first, last, input = number("first", first), number("last", last), number("input", input)
        places = np.linspace(first, last, _POINTS)
        rates = self._require_rates(phase, places, np.full(_POINTS, input))
        if first == last:
            return 0.0
        # A rate within the error of the tables is that of an equilibrium.
        if (rates * np.sign(last - first) <= _TABLE_ERROR * np.abs(rates).max()).any():
            return None
        system = System({INPUT: input, "@time": 0.0})
        origin, way = system.variable("@first", first), system.variable("@way", last - first)
        (rate,) = substitute([self._phase(phase)[0]], {self.slow: origin + way * TIME})
        system.rates["@time"] = way / rate
        runs = integrate(system, until=1.0)
        runs.raise_if_broken(f"the {phase} flow")
        return float(runs["@time"][0])

    def _first_zero(
        self, formula: Expr, towards: float, along: Floats = _ONE_PLACE
    ) -> float | None:
        """The input nearest to none at which `formula` changes its sign.

        Its value is the least `along` these values of the slow state's symbol.
        """

        def least(currents: ArrayLike) -> Floats:
            return self._at(formula, np.asarray(currents)[..., None], along).min(axis=-1)

        currents = np.linspace(0, towards, _POINTS)
        values = least(currents)
        changes = np.flatnonzero(values[:-1] * values[1:] <= 0)
        if not len(changes):
            return None
        low, high = sorted(currents[changes[0] : changes[0] + 2].tolist())
        width = _THRESHOLD_BRACKET * abs(towards)
        zero = zero_between(lambda current: float(least(current)), low, high, width=width)
        return None if zero is None else zero.place

    def _hopf(self, name: str, ends: tuple[float, float]) -> float | None:
        """That of the depolarised equilibrium of the fast states."""
        if ends[0] == ends[1]:
            return None
        fast, ranges = freeze(self._flows.model, self.slow), {name: interval(name, ends)}
        sampled = sampled_equilibria(fast, ranges, None, _JUST_INSIDE)
        seeds = [(state, values) for state, values, _ in sampled]
        frame = Frame(fast.states, scales_of(fast, [state for state, _ in seeds]), ranges, {})
        branches = follow_equilibria(EquilibriumCurve(ModelField(fast, [name]), frame), seeds)
        hopfs = [x for branch in branches for x in branch.bifurcations if x.kind == HOPF]
        if not hopfs:
            return None
        return max(hopfs, key=lambda hopf: hopf.point[self.model.voltage]).at[name]

    def thresholds(self) -> Thresholds:
        """The strengths of a long pulse at which the response changes."""
        flows, (low, high) = self._flows, self.inputs

        def rate_at(rate: Expr, place: Expr | float) -> Expr:
            return substitute([rate], {self.slow: place})[0]

        knee = float(self.knee())
        hopf = self._hopf(self.slow, (knee, float(self.knee(low))))
        # The silent flow under an input is known only on the resting side of that input's knee.
        rebound_block = None
        if hopf is not None and (reach := self._first_zero(flows.knee - hopf, low)) is not None:
            rates = substitute([rate_at(flows.silent, hopf)], {INPUT: symbol(INPUT) + reach})[0]
            beyond = self._first_zero(rates, low - reach)
            rebound_block = None if beyond is None else reach + beyond
        # A burst is caught wherever the mean rate vanishes on its way from the knee to the edge.
        first = select(flows.side * (flows.knee - flows.deepest) > 0, flows.knee, flows.deepest)
        way = flows.edge + symbol(self.slow) * (first - flows.edge)
        onward = flows.side * rate_at(flows.active, way)
        is_caught = self._at(onward, 0.0, _ALONG_A_BURST).min() <= 0
        return Thresholds(
            on=self._first_zero(flows.knee - self.rest, high),
            repeated=self._first_zero(rate_at(flows.silent, flows.knee), high),
            tonic=0.0 if is_caught else self._first_zero(onward, high, _ALONG_A_BURST),
            block=self._hopf(INPUT, (0.0, high)),
            off=self._first_zero(rate_at(flows.silent, knee), low),
            monostable=self._first_zero(flows.edge - self.rest, low),
            rebound_block=rebound_block,
        )

    def slow_trials(
        self, input: Input, tolerance: float = TOLERANCE, workers: int | None = None
    ) -> SlowTrials:
        return SlowTrials(self.resting, self._flows, input, tolerance, workers)

    def predict(self, input: Input) -> Prediction:
        """Follow the flows from rest under any `input`, changing between them at the knee and edge."""
        end, trials = finite_end(input), self.slow_trials(input)
        runs = trials.run(1.0, end, log=(ENTRY, EXIT, RELEASE))
        if reason := trials.reasons(runs)[0]:
            raise ComputationError(
                f"there is no prediction: at t = {max(runs.time[0], 0):.6g}, {reason}."
            )
        starts, ends = runs.logs[ENTRY].time, runs.logs[EXIT].time
        until = TRACE_LENGTH * max([end, *ends])
        sampling: dict[str, ArrayLike] = {SAMPLE: 0.0, SPACING: until / _POINTS}
        logs = trials.run(1.0, end, log=(SAMPLE, ENTRY, EXIT), until=until, start=sampling).logs
        path = np.hstack([[log.time, log.before[self.slow]] for log in logs.values()])
        time, slow = path[:, np.argsort(path[0])]
        return Prediction(
            trials.kinds(runs)[0],
            starts,
            np.append(ends, np.nan)[: len(starts)],
            float(runs.logs[RELEASE].before[self.slow][0]),
            time,
            slow,
        )

    def release_map(self, input: Input, *, duration: float) -> Map:
        """The map from the slow state at the onset of `input` to that at its release after `duration`.

        The cell starts silent if it can rest under the input's first value. The parameters are
        ``strength``, a factor on the input, and ``duration``. Over one period of a periodic input,
        fixed points are locked responses.
        """
        return _ReleaseMap(self, input, number("duration", duration, above=0))

    def inflow(self, corners: ArrayLike, input_rate: str, *, phase: str = "silent") -> Floats:
        """The least flow into a polygon across each of its sides. It traps where that is positive.

        Each corner is a value of the slow state and one of the input, and side k runs from corner k to
        the next. `input_rate` is a formula of ``input``. Normals have length 1 in that plane.
        """
        points = floats("corners", corners)
        if points.ndim != 2 or points.shape[1] != 2 or not np.isfinite(points).all():
            raise InputError(f"each corner must be two numbers: {self.slow} and the input.")
        sides = np.roll(points, -1, axis=0) - points
        area = np.sum(points[:, 0] * sides[:, 1] - points[:, 1] * sides[:, 0])
        if not area or not np.hypot(*sides.T).all():
            raise InputError("the corners must enclose an area, and none be repeated.")
        normals = np.sign(area) * sides[:, ::-1] * [-1, 1] / np.hypot(*sides.T)[:, None]
        slow, input = (points + np.linspace(0, 1, _POINTS)[:, None, None] * sides).reshape(-1, 2).T
        (drift,) = compute([parse_formula(input_rate, ["input"])], {"input": input})
        flow = np.stack([self._require_rates(phase, slow, input), drift], axis=-1)
        return (flow.reshape(_POINTS, -1, 2) * normals).sum(axis=-1).min(axis=0)

    def __repr__(self) -> str:
        low, high = self.inputs
        return (
            f"<Burster '{self.model.name}' for inputs from {low:g} to {high:g}: {self.slow} rests at "
            f"{self.rest:.6g}, with the knee at {self.knee():.6g} and the edge at {self.edge():.6g}>"
        )


class _ReleaseMap(Map):
    takes_value_arrays = True
    accuracy = ERROR_GROWTH_FROM_ANY_START * TOLERANCE

    def __init__(self, burster: Burster, input: Input, duration: float) -> None:
        self.parameters = {"strength": 1.0, "duration": duration}
        self._trials, flows = burster.slow_trials(input), burster._flows
        self._first = float(input(0.0))
        ends = sorted([float(burster._at(flows.deepest, 0.0)), flows.far])
        self.coordinates = (Coordinate(burster.slow, ends[0], ends[1]),)

    def with_checked_values(self, changes: Mapping[str, float]) -> _ReleaseMap:
        if "duration" in changes:
            number("duration", changes["duration"], above=0)
        return super().with_checked_values(changes)

    def step(self, points: ArrayLike) -> Floats:
        points, trials = self.as_points(points), self._trials
        slow, strength, duration = np.broadcast_arrays(points[..., 0], *self.parameters.values())
        start = trials.starting(slow, strength * self._first)
        runs = trials.run(strength, np.inf, until=duration, start=start)
        images = np.where(trials.reasons(runs) == "", runs[self.names[0]], np.nan)
        return images.reshape(*slow.shape, 1)

    def __repr__(self) -> str:
        return f"<Map of {self.names[0]} from the onset of an input to its release>"
