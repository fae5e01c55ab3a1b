"""Files in the formats of real recordings, with their quirks, but from cells whose truth is known.

The formats are those of the pallidal PRCs and spike trains of Olivares, Higgs, Wilson and Goldberg,
the larval bursts of McKiernan (2015), and a table of sorted units. Every number here is made up.
"""

import string

import numpy as np
from scipy.integrate import solve_ivp

# Of the pallidal cell: its free rate in Hz, and the amplitude of the sine in pA.
RATE, AMPLITUDE = 30.0, 5.0
# Of the larva, in seconds and in cycles.
CRAWLING_PERIOD, DUTY_CYCLE, SEGMENT_LAG = 11.0, 0.6, 0.08


def true_prc(phase):
    """In cycles for each pA s. It peaks late, as pallidal PRCs do."""
    return 20 * phase**2 * (1 - phase)


def binned_prc(bins, size=1.0):
    """The bins' centres, noisy values of `size` times the true PRC, and their standard errors."""
    generator, phase = np.random.default_rng(bins), (np.arange(bins) + 0.5) / bins
    errors = generator.uniform(0.10, 0.15, bins)
    return phase, size * true_prc(phase) + errors * generator.standard_normal(bins), errors


def write_lines(path, lines):
    path.write_text("\n".join(lines) + "\n")
    return path


def write_prcs(path, sizes, *, bins, period=None):
    """A long table of cells. With a `period`, that and a goodness of fit repeat on every row."""
    header, tail = "cell,phase,z,z_error", ""
    if period is not None:
        header, tail = f"{header},mean_isi_s,r_squared", f",{period:.7f},0.7123"
    rows = [
        f"{cell},{phase:g},{value:.6f},{error:.6f}{tail}"
        for cell, size in sizes.items()
        for phase, value, error in zip(*binned_prc(bins, size), strict=True)
    ]
    return write_lines(path, [header, *rows])


def write_raw_prc(path, *, bins, period):
    """One indented column without a header: phases, values for each pA ms, errors, two constants."""
    phase, values, errors = binned_prc(bins)
    first, *rest = np.concatenate([phase, values / 1000, errors / 1000, [0.7123, period]]).tolist()
    return write_lines(path, [repr(first), *(f" {value!r}" for value in rest)])


def phase_velocity(time, phase, hertz):
    return RATE + true_prc(phase % 1) * AMPLITUDE * np.sin(2 * np.pi * hertz * time)


def locked_phase(hertz):
    """The phase of the sine at which the noise-free cell comes to fire, by SciPy's DOP853."""

    def spike(time, phase, hertz):
        return np.sin(np.pi * phase[0])

    options = {"method": "DOP853", "rtol": 1e-9, "atol": 1e-9, "max_step": 0.2 / RATE}
    run = solve_ivp(phase_velocity, (0, 3), [0.5], events=spike, args=(hertz,), **options)
    return hertz * run.t_events[0][-1] % 1


def write_sine_spikes(path, frequencies, *, duration):
    """A trial at each frequency, one after another. Times restart, and are rounded to 0.1 ms."""
    generator, step, jitter = np.random.default_rng(0), 2e-4, 0.02
    hertz, phase = np.array(frequencies), np.zeros(len(frequencies))
    spikes = {frequency: [] for frequency in frequencies}
    for time in np.arange(0, duration, step):
        middle = phase + step / 2 * phase_velocity(time, phase, hertz)
        noise = jitter * np.sqrt(RATE * step) * generator.standard_normal(len(phase))
        moved = phase + step * phase_velocity(time + step / 2, middle, hertz) + noise
        for trial in np.flatnonzero(moved >= 1):
            fraction = (1 - phase[trial]) / (moved[trial] - phase[trial])
            spikes[frequencies[trial]].append(time + step * fraction)
            moved[trial] -= 1
        phase = moved
    rows = [f"{frequency},{time:.4f}" for frequency, times in spikes.items() for time in times]
    return write_lines(path, ["drive_hz,spike_time_s", *rows])


def write_larval_bursts(path, burst_counts):
    """A row for each muscle, with a pair of columns for each burst and blanks in the unused ones.

    The pairs are lettered, so "Burst start H", "S" and "V" end like units.
    """
    letters = string.ascii_uppercase[:24]
    header = (
        "Date (yyyy-mm-dd),File number + channel,Prep number,Condition,MN expressing EKI,Segment"
    )
    lines = [header + "".join(f",Burst start {x},Burst end {x}" for x in letters)]
    muscles = [("EKI", "MN1-Ib", SEGMENT_LAG), ("wildtype", "none", 0.0)]
    for animal, count in enumerate(burst_counts, 1):
        for channel, (condition, neuron, lag) in enumerate(muscles, 1):
            starts = 40 * animal + CRAWLING_PERIOD * (np.arange(count) + lag)
            edges = np.column_stack([starts, starts + DUTY_CYCLE * CRAWLING_PERIOD]).ravel()
            cells = [f"{edge:.5f}" for edge in edges] + [""] * 2 * (len(letters) - count)
            labels = f"2020-01-0{animal},0010100{animal}_Ch{channel},{animal},{condition},{neuron}"
            lines.append(",".join([labels, str(3 + channel), *cells]))
    return write_lines(path, lines)


def write_sorted_units(path, units):
    """Irregular trains of lone spikes and bursts. Returns the sizes of each unit's groups.

    Spikes of a group are 3 to 8 ms apart, and groups at least 20 ms.
    """
    generator, lines, sizes = np.random.default_rng(0), ["unit,spike_time_s"], {}
    for unit in range(1, units + 1):
        sizes[str(unit)] = counts = generator.choice([1, 1, 1, 2, 3, 5], 800)
        intervals = generator.uniform(0.003, 0.008, counts.sum())
        intervals[np.cumsum(counts) - counts] = 0.02 + generator.lognormal(-0.5, 1, len(counts))
        lines += [f"{unit},{time:.5f}" for time in np.cumsum(intervals)]
    write_lines(path, lines)
    return sizes
