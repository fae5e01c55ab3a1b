"""Rhythms: finding one in spike trains, and comparing two."""

import math
from dataclasses import dataclass

import numpy as np
from description import NAMES

# Two rhythms are the same if their lags and relative periods agree to this.
AGREEMENT = 1e-4
# In a period, of the cell that fires least. A burst of the Butera cell can have over sixty.
MAX_SPIKES, MAX_SPIKES_OF_BURSTERS = 24, 300
# Periods are cut this share of a period before a spike, so that no cut falls within synchrony.
CUT = 0.0123


@dataclass(frozen=True)
class Rhythm:
    """By cell, the number of `spikes` in one `period`, and the times of the `onsets` of bursts.

    Without a burst gap every spike is an onset. A burster that never pauses has none.
    """

    period: float
    spikes: list[int]
    onsets: list[list[float]]

    @classmethod
    def from_json(cls, record):
        """From the `full` of a state that pulselock prints."""
        names = NAMES[: len(record["spikes"])]
        spikes, onsets = ([record[key][name] for name in names] for key in ("spikes", "onsets"))
        return cls(record["period"], spikes, onsets)

    def phases(self, cell):
        return np.array(self.onsets[cell]) / self.period

    def distance(self, other, symmetries):
        """The largest difference in a lag or the relative period, to the nearest image of `other`."""
        in_lags = min(self.lag_distance(other, order) for order in symmetries)
        return max(in_lags, abs(other.period / self.period - 1))

    def lag_distance(self, other, order):
        """With the cells of `other` in this order, and from whichever of its onsets fits best."""
        if self.spikes != [other.spikes[cell] for cell in order]:
            return math.inf
        pairs = [
            (self.phases(cell), other.phases(image))
            for cell, image in enumerate(order)
            if len(self.onsets[cell])
        ]
        if any(len(ours) != len(theirs) for ours, theirs in pairs):
            return math.inf
        if not pairs:
            return 0.0
        our_lead, their_lead = pairs[0]
        return min(
            max(circular_distance(ours, theirs + shift) for ours, theirs in pairs)
            for shift in our_lead[0] - their_lead
        )

    def __str__(self):
        lags = (
            f"{NAMES[cell]} {' '.join(f'{phase:.5f}' for phase in self.phases(cell)) or '-'}"
            for cell in range(len(self.spikes))
        )
        spikes = ":".join(map(str, self.spikes))
        return f"spikes {spikes}, period {self.period:.7g}, lags {', '.join(lags)}"


def circular_distance(phases, others):
    """How far a phase of either list can be from the nearest of the other."""
    distances = np.abs((phases[:, None] - others + 0.5) % 1 - 0.5)
    return float(max(distances.min(axis=0).max(), distances.min(axis=1).max()))


def folded(trains, origins):
    """Each train as a row of times for each period between `origins`, or None if the counts vary."""
    cuts = origins - CUT * (origins[-1] - origins[-2])
    tables = []
    for train in trains:
        places = np.searchsorted(train, cuts)
        if np.ptp(np.diff(places)):
            return None
        rows = train[places[0] : places[-1]].reshape(len(cuts) - 1, places[1] - places[0])
        tables.append(rows - origins[:-1, None])
    return tables


def burst_onsets(times, period, burst_gap):
    """Those among the spike times of one period."""
    pauses = np.diff(times, prepend=times[-1:] - period)
    return sorted((times[pauses > (burst_gap or 0)] % period).tolist())


def repetition(circuit, trains, tolerance, periods=None, max_spikes=0):
    """The shortest rhythm that the trains keep to `tolerance`, and how much it varies.

    It must hold over the last so many `periods`, or by default throughout and at least twice.
    Without one, the result is None and infinity. `max_spikes` can raise the usual limit.
    """
    lead = min((train for train in trains if len(train)), key=len, default=[])
    has_bursters = any(cell.type.burst_gap for cell in circuit.cells)
    limit = max(MAX_SPIKES_OF_BURSTERS if has_bursters else MAX_SPIKES, max_spikes)
    for count in range(1, min(limit, (len(lead) - 1) // (periods or 2)) + 1):
        origins = lead[(len(lead) - 1) % count :: count]
        if periods:
            origins = origins[-periods - 1 :]
        lengths = np.diff(origins)
        period = float(lengths[-1])
        if np.ptp(lengths) > tolerance * period or not (tables := folded(trains, origins)):
            continue
        spreads = [np.ptp(table, axis=0).max(initial=0) for table in tables]
        variation = max(np.ptp(lengths), *spreads) / period
        if variation <= tolerance:
            onsets = [
                burst_onsets(table[-1], period, cell.type.burst_gap)
                for table, cell in zip(tables, circuit.cells, strict=True)
            ]
            return from_first_onset(period, [table.shape[1] for table in tables], onsets), variation
    return None, math.inf


def from_first_onset(period, spikes, onsets):
    origin = next((times[0] for times in onsets if times), 0)
    return Rhythm(
        period, spikes, [sorted((t - origin) % period for t in times) for times in onsets]
    )
