"""A circuit wired like the pyloric network, fitted to a period and to the phases of its three bursts."""

import numpy as np
from common import Exactly, Near, Row, report
from matplotlib import pyplot
from scipy.integrate import solve_ivp

import pulselock as pl

NOTES = """The target is a triphasic pattern in the pyloric order, and no recording. Eleven parameters
are fitted to six numbers, so five combinations of them are left undetermined. The fitted values are
checked by writing the circuit out for SciPy."""

TARGETS = {
    "period": 1000,
    "lag.LP": 0.42,
    "lag.PY": 0.72,
    "duty.PD": 0.3,
    "duty.LP": 0.25,
    "duty.PY": 0.22,
}
ACCURACY = 1e-3

# One broad spike of each cell stands for the slow wave under its burst.
circuit = pl.motif(
    "pyloric",
    pl.builtin("morris-lecar", i_app=60, phi_w=0.001),
    strength=1,
    gating=pl.Gating("s' = (1 - s)/(1 + exp(-v_pre/2))/10 - s/30"),
    pulse=pl.Pulse(reversal=-80),
)
cells = list(circuit.cells)
free = {f"{cell}.phi_w": (2e-4, 4e-3) for cell in cells}
free |= {f"{cell}.i_app": (41, 100) for cell in cells}
free |= {f"{synapse}.strength": (0.1, 5) for synapse in circuit.synapses}
fit = pl.fit(circuit, free, TARGETS, accuracy=ACCURACY)
print(fit, end="\n\n")
activity = fit.simulate()


def measured_by_scipy():
    """The quantities of the target after 30 cycles, from a state well away from the rhythm."""
    drives, speeds = (
        np.array([fit.values[f"{cell}.{name}"] for cell in cells]) for name in ("i_app", "phi_w")
    )
    strengths = np.zeros((3, 3))
    for name, synapse in circuit.synapses.items():
        ends = cells.index(synapse.target), cells.index(synapse.source)
        strengths[ends] = fit.values[f"{name}.strength"]

    def rates(time, state):
        v, w, s = state.reshape(3, 3)
        calcium = 2 * (1 + np.tanh((v + 1.2) / 18)) * (v - 120)
        current = drives - 2 * (v + 60) - 8 * w * (v + 84) - calcium - strengths @ s * (v + 80)
        recovery = speeds * np.cosh((v - 12) / 34.8) * ((1 + np.tanh((v - 12) / 17.4)) / 2 - w)
        return np.concatenate(
            [current / 20, recovery, (1 - s) / (1 + np.exp(-v / 2)) / 10 - s / 30]
        )

    def crossing(cell, direction):
        def event(time, state):
            return state[cell]

        event.direction = direction
        return event

    start = [1.02 * activity[cell][name][0] for name in "vw" for cell in cells] + [0, 0, 0]
    events = [crossing(cell, direction) for direction in (1, -1) for cell in range(3)]
    run = solve_ivp(rates, (0, 32_000), start, "LSODA", events=events, rtol=1e-8, atol=1e-10)
    period = np.diff(run.t_events[0])[-1]
    onsets, ends = np.reshape([times[-1] / period for times in run.t_events], (2, 3))
    return period, (onsets[1:] - onsets[0]) % 1, (ends - onsets) % 1


figure, axes = pyplot.subplots(2, figsize=(9, 6), sharex=True, sharey=True, layout="constrained")
pl.plot_activity(pl.simulate(circuit, until=3000), ax=axes[0]).set_title("Before the fit")
pl.plot_activity(activity, ax=axes[1]).set_title("Fitted, with the wanted bursts above")
colours = {line.get_label(): line.get_color() for line in axes[1].lines}
for cell in cells:
    onsets = 1000 * (np.arange(-1, 3) + TARGETS.get(f"lag.{cell}", 0)) + activity["PD"].spikes[0]
    ends = onsets + 1000 * TARGETS[f"duty.{cell}"]
    axes[1].hlines([68] * 4, onsets, ends, colours[cell], linewidth=4)

period, lags, duties = measured_by_scipy()
wanted = list(TARGETS.values())
rows = [
    Row("reached, and stable", [fit.reached, fit.state.stable], reference=Exactly(True, True)),
    Row("period, by SciPy", period, reference=Near(wanted[0], ACCURACY * wanted[0])),
    Row("lags of LP and PY, by SciPy", lags, reference=Near(wanted[1:3], ACCURACY)),
    Row("duty cycles, by SciPy", duties, reference=Near(wanted[3:], ACCURACY)),
    Row("undetermined combinations", len(fit.undetermined), reference=Exactly(5)),
]
report(figure, rows, NOTES)
