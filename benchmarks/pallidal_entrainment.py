"""Predicted against recorded spike phases of pallidal neurons under a sine of 20 pA.

Usage: python benchmarks/pallidal_entrainment.py PRCS.csv SPIKES_FOLDER

The data are those of Olivares, Wilson and Goldberg (see docs/drive.md). The table has the columns
cell, phase, z and z_error. Each cellNN.csv has drive_hz and spike_time_s, for trials of 10 s.
"""

import sys
from pathlib import Path

import numpy as np

from neurons import entrain
from pulselock import read_response, read_spikes

AMPLITUDE, LENGTH = 20, 10


def compare(table, file):
    """A row for each trial: frequency, rate, and the recorded and predicted mean vectors."""
    prc = read_response(
        table, where={"cell": int(file.stem[4:])}, period=1, infinitesimal=True, sign="advance"
    )
    for frequency in np.unique(np.loadtxt(file, delimiter=",", skiprows=1, usecols=0)):
        times = read_spikes(file, where={"drive_hz": frequency}).times
        # There is no undriven trial, so each trial's own rate stands for the free one.
        rate = len(times) / LENGTH
        result = entrain(
            prc.with_values(period=1 / rate), frequencies=frequency, amplitude=AMPLITUDE
        )
        predicted = result.vector_strength[0] * np.exp(2j * np.pi * result.phase[0])
        yield frequency, rate, np.exp(2j * np.pi * frequency * times).mean(), predicted


def main(table, folder):
    print("cell  best Hz  recorded phase (strength)  predicted  error  median error (trials)")
    for file in sorted(Path(folder).glob("cell*.csv")):
        frequency, rate, recorded, predicted = map(
            np.array, zip(*compare(table, file), strict=True)
        )
        error = np.abs(np.angle(predicted / recorded)) / (2 * np.pi)
        best = np.argmax(np.abs(recorded) * (np.abs(frequency / rate - 1) < 0.5))
        clear = np.abs(recorded) > 0.3
        shown = (
            f"{np.angle(vectors[best]) / (2 * np.pi) % 1:.2f} ({abs(vectors[best]):.2f})"
            for vectors in (recorded, predicted)
        )
        print(
            *(file.stem[4:], f"{frequency[best]:.0f}", *shown, f"{error[best]:.2f}"),
            f"{np.median(error[clear]):.2f} ({clear.sum()})",
            sep="  ",
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
