"""Figures 18 to 22: the vulnerable window of a whole cable, and bursts after a long pulse."""

import numpy as np
from common import PULSE, Exactly, Near, Row, cable, report
from matplotlib import pyplot

import pulselock as pl

quick = cable(119, step=0.1)
onsets = pl.scan(quick, {"start": np.arange(114)}, PULSE, until=3000)
windows = pl.tissue_windows(quick, PULSE, until=6000)
durations = pl.scan(quick, {"duration": np.arange(10, 201, 2)}, PULSE, until=3000)
run = pl.propagate(cable(119), pl.Stimulus(strength=100, duration=128.09), until=3000)
bursts = pl.find_bursts(run.spikes_at(5.9), burst_gap=250)

figure, axes = pyplot.subplots(2, 2, figsize=(13, 7), layout="constrained", height_ratios=(1, 2))
pl.plot_scan(onsets, ax=axes[0, 0])
pl.plot_scan(durations, ax=axes[0, 1])
pl.plot_space_time(run, ax=axes[1, 0]).set_title("100 for 128.09 ms")
pl.plot_tissue_traces(run, [5.9], ax=axes[1, 1])

silencing = onsets.values["start"][onsets.outcome == "quiescent"]
rows = [
    Row(
        "first and last onset that silence the cable (ms)",
        silencing[[0, -1]],
        "a small window",
        Near([89, 91], 1),
    ),
    Row(
        "the window's edges, in cycles from the threshold",
        np.transpose([windows.start, windows.end]),
    ),
    Row(
        "outcome after 50, 90 and 160 ms",
        durations.outcome[np.isin(durations.values["duration"], [50, 90, 160])],
        reference=Exactly("oscillating", "quiescent", "quiescent"),
    ),
    Row("spikes in each burst at the centre", bursts.spikes, "a long, irregular transient"),
    Row("their starts (ms)", bursts.start),
]
differences = """The source prints no duration for its bursts. We find them only near 128.1 ms, where a
change of 0.01 ms alters the run, and we see two bursts at most."""
report(figure, rows, differences)
