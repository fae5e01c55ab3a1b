"""The power spectrum of a trace."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from maps import display
from maps.arrays import Floats
from maps.display import Block
from maps.errors import InputError, number
from maps.results import Columns, Tabular, Units
from neurons.simulation.activity import Activity

_BANDS_PER_DECADE = 8


@dataclass(frozen=True, repr=False, eq=False)
class PowerSpectrum(Tabular):
    """The `power` density at each `frequency`, in cycles for each unit of time.

    `peaks` has the strongest frequency of each hump that stands out, from the strongest hump down.
    """

    frequency: Floats
    power: Floats
    peaks: Floats
    unit: str

    def columns(self) -> Columns:
        return self.attributes("frequency", "power")

    def column_units(self) -> Units:
        return {"frequency": display.per(self.unit)}

    def blocks(self) -> list[Block]:
        peaks = ", ".join(display.show(x, 4) for x in self.peaks[:6]) or "none"
        unit = f" per {self.unit}" if self.unit else ""
        return [f"<PowerSpectrum with peaks at {peaks}{unit}>"]


def power_spectrum(
    run: Activity, state: str | None = None, *, transient: float = 0.0
) -> PowerSpectrum:
    """That of a `state`, by default the voltage, after a `transient` and without its linear trend.

    The run needs enough samples to resolve a spike.
    """
    from scipy.signal import find_peaks, periodogram

    kept = run.time >= number("transient", transient, least=0)
    if kept.sum() < 16:
        raise InputError("under 16 samples follow the transient. Shorten it, or take more samples.")
    step = run.time[1] - run.time[0]
    if len(run.spikes) > 1 and np.diff(run.spikes).min() < 4 * step:
        raise InputError("the samples are too few to show the fastest spikes. Simulate with more.")
    trace = run[state or run.model.voltage][kept]
    frequency, power = (x[1:] for x in periodogram(trace, 1 / step, "hann", detrend="linear"))
    # A periodic run has a line at every harmonic, so humps are sought in bands of equal ratio.
    bands = (_BANDS_PER_DECADE * np.log10(frequency / frequency[0])).astype(int)
    used = np.unique(bands)
    totals = np.bincount(bands, power)[used] + 1e-300
    humps = find_peaks(np.log(totals), prominence=np.log(1.5), height=np.log(totals.max() / 1e3))[0]
    peaks = [
        frequency[np.argmax(power * (bands == used[i]))] for i in humps[np.argsort(-totals[humps])]
    ]
    return PowerSpectrum(frequency, power, np.array(peaks), run.model.units.get("time", ""))
