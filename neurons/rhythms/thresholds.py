"""Better thresholds for a circuit that oscillates without reaching those that were guessed."""

from __future__ import annotations

import warnings

import numpy as np

from maps import display
from maps.arrays import Floats, Integers
from neurons.circuits.circuit import Circuit
from neurons.cycles.silence import ENOUGH_CROSSINGS, levels_between
from neurons.rhythms.starts import RUN_TOLERANCE, Starts

# So many samples of the voltages, from runs of up to so many steps: some tens of oscillations.
_SAMPLES, _STEPS = 128, 10_000
# In periods. Those steps end a run sooner, unless it rests.
_LONGEST_RUN = 20
# In units of its scale: a voltage with a smaller range is at rest.
_MIN_SWING = 0.02
# Against the widest range: a voltage with a smaller one may merely show the input from another.
_MIN_RELATIVE_SWING = 0.3


def with_better_thresholds(starts: Starts) -> Circuit | None:
    """The circuit with one threshold for all cells that had a guess, if none fired but some oscillate."""
    full = starts.full
    guessed = {name: x for name, x in full.assembly.cells.items() if "threshold" in x.model.guesses}
    if starts.fires or not guessed:
        return None
    columns = [full.variables.index(cell.voltage.name) for cell in guessed.values()]
    random = np.random.default_rng(0)

    def voltages_after(rows: Integers) -> Floats:
        fractions = random.uniform(0.1, 1, len(rows))
        values = {name: column[rows] for name, column in starts.survey_values.items()}
        until, steps = _LONGEST_RUN * full.period * fractions, np.round(_STEPS * fractions)
        runs = full.run(
            starts.survey_ends[rows], values, until, tolerance=RUN_TOLERANCE, max_steps=steps
        )
        return np.nan_to_num(full.points_after(runs)[:, columns])

    changes = voltages_after(np.arange(len(starts.survey_ends))) - starts.survey_ends[:, columns]
    liveliest = int(np.abs(changes).max(axis=1).argmax())
    voltages = voltages_after(np.full(_SAMPLES, liveliest))
    swings = np.ptp(voltages, axis=0)
    oscillates = (swings > _MIN_SWING * full.scales[columns]) & (
        swings > _MIN_RELATIVE_SWING * swings.max()
    )
    if not oscillates.any():
        return None

    # One threshold serves all, so that like cells stay alike and their lags have no bias.
    low, high = voltages.min(axis=0)[oscillates].max(), voltages.max(axis=0)[oscillates].min()
    if not low < high:
        return None
    levels = levels_between(low, high)
    values = {name: column[liveliest] for name, column in starts.survey_values.items()}
    values |= {cell.label("threshold"): levels for cell in guessed.values()}
    points = np.tile(starts.survey_ends[liveliest], (len(levels), 1))
    runs = full.run(
        points,
        values,
        _LONGEST_RUN * full.period,
        tolerance=RUN_TOLERANCE,
        max_steps=_STEPS,
        log=full.spike_events,
    )
    rates = sum(np.diff(train.bounds) for train in full.trains(runs)) / runs.time
    if not rates.any():
        return None
    threshold = float(levels[np.argmax(rates >= ENOUGH_CROSSINGS * rates.max())])
    warnings.warn(
        "The voltages oscillate without crossing the guessed threshold, so for "
        f"{display.first_few(list(guessed), 5, ', ')} it is taken to be {threshold:g}. "
        "Set threshold to choose for yourself.",
        stacklevel=2,
    )
    changed = {
        name: cell.model.with_settings(threshold=threshold) for name, cell in guessed.items()
    }
    return full.circuit.with_cells(changed)
