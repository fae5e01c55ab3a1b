"""Intervals between spikes: the currents that give them, and their multifractal spectra."""

from neurons.firing_rates.currents import CurrentSteps, Playback, current_for_intervals
from neurons.firing_rates.rates import RateCurve, rate_curve
from neurons.firing_rates.spectrum_comparison import SpectrumComparison, compare_spectra
from neurons.recordings.multifractal_spectra import MultifractalSpectrum, multifractal

__all__ = [
    "CurrentSteps",
    "MultifractalSpectrum",
    "Playback",
    "RateCurve",
    "SpectrumComparison",
    "compare_spectra",
    "current_for_intervals",
    "multifractal",
    "rate_curve",
]
