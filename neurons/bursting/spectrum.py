"""The power spectrum of a trace."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np

from maps import display
from maps.arrays import TINY, Floats
from maps.display import Block
from maps.errors import InputError, number
from maps.results import Columns, Tabular, Units
from neurons.simulation.activity import Activity

# Bands about a third wide merge the harmonics from the third on, and keep an octave apart.
_BANDS_PER_DECADE = 8
# A hump stands out if it has this many times the power beside it, and this much of the strongest.
_PROMINENCE, _MIN_HEIGHT = 1.5, 1e-3
# Fewer samples would give under one decade of frequencies. The fastest spikes need twice Nyquist's two.
_MIN_SAMPLES, _SAMPLES_PER_INTERVAL = 16, 4
# Frequencies beyond Nyquist's are folded back. They are taken to matter if the half below it, which
# holds more, has this fraction of the power.
_TOP, _MAX_POWER_AT_TOP = 0.5, 0.1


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
        peaks = display.first_few([display.show(x, 4) for x in self.peaks], 6) or "none"
        unit = f" per {self.unit}" if self.unit else ""
        return [f"<PowerSpectrum with peaks at {peaks}{unit}>"]


def power_spectrum(
    run: Activity, state: str | None = None, *, transient: float = 0.0
) -> PowerSpectrum:
    """That of a `state`, by default the voltage, after a `transient` and without its linear trend.

    The run needs enough samples to resolve a spike.
    """
    from scipy.signal import find_peaks, periodogram

    kept = run.time >= number("transient", transient, at_least=0)
    if kept.sum() < _MIN_SAMPLES:
        raise InputError(
            f"under {_MIN_SAMPLES} samples follow the transient. Shorten it, or take more samples."
        )
    step = run.time[1] - run.time[0]
    if len(run.spikes) > 1 and np.diff(run.spikes).min() < _SAMPLES_PER_INTERVAL * step:
        raise InputError("the samples are too few to show the fastest spikes. Simulate with more.")
    trace = run[state or run.model.voltage][kept]
    frequency, power = (x[1:] for x in periodogram(trace, 1 / step, "hann", detrend="linear"))
    if power[frequency > _TOP * frequency[-1]].sum() > _MAX_POWER_AT_TOP * power.sum():
        warnings.warn(
            "the spectrum has not died away at the highest frequency that the samples show, so faster "
            "parts of the trace appear as false slower ones. Simulate with more samples.",
            stacklevel=2,
        )
    # A periodic run has a line at every harmonic, so humps are sought in bands of equal ratio.
    bands = (_BANDS_PER_DECADE * np.log10(frequency / frequency[0])).astype(int)
    used = np.unique(bands)
    totals = np.bincount(bands, power)[used] + TINY
    humps = find_peaks(
        np.log(totals), prominence=np.log(_PROMINENCE), height=np.log(_MIN_HEIGHT * totals.max())
    )[0]
    peaks = [
        frequency[np.argmax(power * (bands == used[i]))] for i in humps[np.argsort(-totals[humps])]
    ]
    return PowerSpectrum(frequency, power, np.array(peaks), run.model.units.get("time", ""))
