"""One run of a circuit in the reference's equations, by the compiled integrator or by SciPy."""

import copy
import math

import equations
import numpy as np
from equations import CELL_STATES
from scipy.integrate import solve_ivp

MODELS = {
    "wang-buzsaki": equations.WANG_BUZSAKI,
    "hodgkin-huxley": equations.HODGKIN_HUXLEY,
    "morris-lecar": equations.MORRIS_LECAR,
    "traub-miles": equations.TRAUB_MILES,
    "izhikevich": equations.IZHIKEVICH,
    "adex": equations.ADEX,
    "hindmarsh-rose": equations.HINDMARSH_ROSE,
    "butera": equations.BUTERA,
    "rebound": equations.REBOUND,
    "pacemaker": equations.PACEMAKER,
}
SHAPES = {
    "kick": equations.KICK,
    "square": equations.SQUARE,
    "exponential": equations.EXPONENTIAL,
    "alpha": equations.DOUBLE_EXPONENTIAL,
    "double-exponential": equations.DOUBLE_EXPONENTIAL,
    "above-threshold": equations.ABOVE_THRESHOLD,
    "kinetic": equations.KINETIC,
    "gated": equations.GATED,
    "instant": equations.INSTANT,
    "electrical": equations.ELECTRICAL,
}
RULES = {"depression": equations.DEPRESSION, "tsodyks-markram": equations.TSODYKS_MARKRAM}

# Errors in one step, as shares of each state's range: for transients, and for final answers.
COARSE, FINE = 1e-8, 1e-11
# For each cell. A run that fills its log is given up.
MAX_CROSSINGS = 50_000


def records(dtype, rows):
    table = np.zeros(len(rows), dtype)
    for index, row in enumerate(rows):
        for name, value in row.items():
            table[name][index] = value
    return table


def cell_fields(cell):
    return cell.values | {
        "model": MODELS[cell.type.model],
        "resets": cell.type.resets,
        "threshold": cell.type.threshold,
        "burst_gap": cell.type.burst_gap or 0,
        "last_spike": -math.inf,
    }


def peak(rise, decay):
    """The largest s for s' = exp(-t/rise) - s/decay, from s = 0."""
    if rise == decay:
        return decay / math.e
    scale = rise * decay / (decay - rise)
    time = scale * math.log(decay / rise)
    return scale * (math.exp(-time / decay) - math.exp(-time / rise))


def synapse_fields(synapse):
    numbers = ("strength", "duration", "rise", "decay", "midpoint", "width", "delay")
    fields = {name: getattr(synapse, name) for name in ("source", "target", *numbers)}
    fields |= {"shape": SHAPES[synapse.shape], "end": math.inf, "last_onset": -math.inf}
    if synapse.reversal is not None:
        fields |= {"is_conductance": True, "reversal": synapse.reversal}
    if fields["shape"] == equations.DOUBLE_EXPONENTIAL:
        fields["peak"] = peak(synapse.rise, synapse.decay)
    if synapse.plasticity:
        fields |= synapse.plasticity
        fields["rule"] = RULES[fields.pop("kind")]
    return fields


def padded(states):
    """The states of each cell, in their places in the state vector."""
    return np.concatenate([np.pad(row, (0, CELL_STATES - len(row))) for row in states])


class Run:
    """A circuit at time 0, with these states of its cells and with rested synapses."""

    def __init__(self, circuit, cell_states):
        self.circuit, self.time = circuit, 0.0
        self.cells = records(equations.CELL, list(map(cell_fields, circuit.cells)))
        self.synapses = records(equations.SYNAPSE, list(map(synapse_fields, circuit.synapses)))
        self.log = np.zeros((len(self.cells), MAX_CROSSINGS), equations.CROSSING)
        self.y = np.zeros(CELL_STATES * len(self.cells) + 2 * len(self.synapses))
        self.cell_ranges = padded(
            [np.ptp(list(cell.type.states.values()), axis=1) for cell in circuit.cells]
        )
        self.ranges = np.ones(len(self.y))
        self.ranges[: len(self.cell_ranges)] = np.where(self.cell_ranges, self.cell_ranges, 1)
        self.place_cells(padded(cell_states))

    def place_cells(self, states):
        """Set the cells' part of the state vector, without a crossing."""
        self.y[: len(states)] = states
        is_above = states[::CELL_STATES] > self.cells["threshold"]
        self.cells["is_above"] = is_above & ~self.cells["resets"]

    def disturbed(self, size, generator):
        """A copy in which each state of each cell is moved by up to this share of its range."""
        run, count = copy.deepcopy(self), len(self.cell_ranges)
        run.y[:count] += size * self.cell_ranges * generator.uniform(-1, 1, count)
        return run

    def spikes(self, since=-math.inf):
        """The times of each cell's spikes."""
        logs = (log[:count] for log, count in zip(self.log, self.cells["crossings"], strict=True))
        return [
            log["time"][(log["kind"] != equations.FALL) & (log["time"] > since)] for log in logs
        ]

    def advance(self, duration, tolerance=COARSE):
        start, self.time = self.time, self.time + duration
        allowed = tolerance * self.ranges
        equations.integrate(self.cells, self.synapses, self.log, self.y, start, self.time, allowed)

    def advance_with_scipy(self, duration):
        until, crossing_cell = self.time + duration, -1
        parts = self.cells, self.synapses, self.log
        while True:
            equations.apply_events(*parts, self.time, self.y, crossing_cell)
            if self.time >= until:
                return
            stop = min(until, equations.next_scheduled(*parts))
            # Each piece starts at time 0, which leaves more digits for the upstroke of an AdEx cell.
            piece = solve_ivp(
                self.rates,
                (0, stop - self.time),
                self.y,
                method="DOP853",
                rtol=FINE,
                atol=FINE * self.ranges,
                events=[self.crossing_event(index) for index in range(len(self.cells))],
            )
            if not piece.success:
                raise ArithmeticError(f"SciPy failed: {piece.message}")
            crossed = [index for index, times in enumerate(piece.t_events) if len(times)]
            self.y = piece.y[:, -1].copy()
            self.time, crossing_cell = (
                (self.time + piece.t[-1], crossed[0]) if crossed else (stop, -1)
            )

    def rates(self, _, y):
        rates = np.empty(len(y))
        equations.circuit_rates(self.cells, self.synapses, y, rates)
        return rates

    def crossing_event(self, index):
        threshold = self.cells["threshold"][index]

        def excess(_, y):
            return y[CELL_STATES * index] - threshold

        excess.terminal, excess.direction = True, -1 if self.cells["is_above"][index] else 1
        return excess
