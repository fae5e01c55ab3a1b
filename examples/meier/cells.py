"""Chapter 1 and Figure 10: the channels in a spike, and a pulse that starts a lasting train."""

import numpy as np
from common import BISTABLE, Between, Differs, Exactly, Near, Printed, Row, report
from matplotlib import pyplot

import pulselock as pl


def pulsed(cell, strength, duration, until):
    """The runs before, during and after a pulse at a tenth of the time, from rest."""
    state, runs = pl.equilibria(cell)[0].state, []
    for current, length in ((0, until / 10), (strength, duration), (0, 0.9 * until - duration)):
        runs.append(pl.simulate(cell.with_values(state, i_app=current), until=length))
        state = runs[-1].final
    return runs


def draw(ax, runs, names, label):
    starts = np.cumsum([0, *(run.time[-1] for run in runs)])
    time = np.concatenate([start + run.time for start, run in zip(starts, runs, strict=False)])
    for name in names:
        ax.plot(time, np.concatenate([run[name] for run in runs]), label=name)
    ax.set(xlabel="time (ms)", ylabel=label)
    if len(names) > 1:
        ax.legend()


figure, axes = pyplot.subplots(2, 3, figsize=(13, 7), layout="constrained")
spike = pulsed(pl.builtin("hodgkin-huxley"), 20, 0.5, 25)
draw(axes[0, 0], spike, "nmh", "gate")
draw(axes[0, 1], spike, ["conductance_k", "conductance_na"], "conductance (mS/cm2)")
draw(axes[0, 2], spike, ["current_k", "current_na", "current_l"], "outward current (uA/cm2)")
draw(axes[1, 0], spike, "v", "v (mV)")
axes[0, 0].set_title("Hodgkin-Huxley")
spike_times = []
for alpha, ax in zip((0.7, 1), axes[1, 1:], strict=True):
    runs = pulsed(BISTABLE.with_values(alpha=alpha), 80, 5, 1000)
    draw(ax, runs, "v", "v (mV)")
    ax.set_title(f"Morris-Lecar, alpha = {alpha}")
    spike_times.append(np.concatenate([run.spikes for run in runs]))

plain = BISTABLE.with_values(alpha=0)
rates = [pl.equilibria(plain.with_values(i_app=x))[0].eigenvalues[0] for x in (0, 95)]
rows = [
    Row(
        "eigenvalue at rest, real and imaginary",
        [rates[0].real, rates[0].imag],
        Printed("-0.082, 0.016"),
        Near([-0.08205, 0.01602], 1e-4),
    ),
    Row(
        "the same at i_app = 95",
        [rates[1].real, rates[1].imag],
        Printed("0.021, 0.070"),
        Near([0.02103, 0.07008], 1e-4),
    ),
    Row(
        "current at the Hopf point",
        pl.loss_of_rest(plain, "i_app", 100).value,
        Differs("88.559"),
        Near(88.5697, 1e-3),
    ),
    Row("spikes after a pulse, alpha = 0.7", len(spike_times[0]), Exactly(1)),
    # The cycle has the period 113.174, so the last 900 ms hold seven or eight of its spikes.
    Row("spikes after a pulse, alpha = 1", len(spike_times[1]), "a lasting train", Between(7, 8)),
]
differences = """The Hopf current differs by 0.011. The source states neither pulse, so these are
ours. Its equation 1.26 has 30 where 60 gives its own eigenvalues."""
report(figure, rows, differences)
