"""Table 5 and Figures 24 to 28: rate curves, a shift driven by spikes, and currents for intervals."""

import numpy as np
from common import PYRAMIDAL, Between, Differs, Near, Printed, Row, report
from matplotlib import pyplot

import pulselock as pl

# By alpha: the published fit (a, b, c), and the reference fit for our currents.
FITS = {
    0.15: ("22.03, 0.04, -0.89", [23.617, 0.0278, -1.955]),
    0: ("19.52, 0.14, -0.41", [21.000, 0.1263, -1.372]),
    -0.15: ("17.01, 0.24, -0.10", [17.265, 0.2395, -0.171]),
    -0.2: ("16.24, 0.27, -0.03", [16.775, 0.2709, -0.277]),
}
# By alpha: the published b, and the reference threshold.
THRESHOLDS = {
    0.15: ("0.04", 0.04536),
    0: ("0.14", 0.14065),
    -0.15: ("0.24", 0.23986),
    -0.2: ("0.27", 0.27385),
}
figure, axes = pyplot.subplots(2, 2, figsize=(12, 8), layout="constrained")
rows, curves = [], {}
for alpha, (published, reference) in FITS.items():
    cell = PYRAMIDAL.with_values(alpha=alpha, i_app=0)
    curves[alpha] = curve = pl.rate_curve(cell, np.arange(51) / 100)
    pl.plot_rate_curve(curve, label=f"alpha = {alpha}", ax=axes[0, 0])
    fit = [1e3 * curve.a, curve.b, 1e3 * curve.c]
    name = f"alpha = {alpha}: a, b, c in Hz"
    rows.append(Row(name, fit, Differs(published), Near(reference, [0.02, 1e-3, 0.02])))
for alpha, (published, reference) in THRESHOLDS.items():
    threshold = pl.loss_of_rest(PYRAMIDAL.with_values(alpha=alpha, i_app=0), "i_app", 1).value
    rows.append(
        Row(f"alpha = {alpha}: threshold", threshold, Printed(published), Near(reference, 1e-4))
    )

for d_alpha, reference in {0.05: [102.73, 89.41], -0.05: [121.79, 133.80]}.items():
    driven = pl.nernst_shift(PYRAMIDAL, d_alpha=d_alpha, tau_alpha=200)
    intervals = np.diff(pl.simulate(driven, until=4000).spikes)
    axes[0, 1].plot(intervals, ".-", label=f"d_alpha = {d_alpha}")
    name = f"first and last interval, d_alpha = {d_alpha}"
    rows.append(Row(name, intervals[[0, -1]], "plotted", Near(reference, 0.05)))
axes[0, 1].set(xlabel="spike", ylabel="interval (ms)")
axes[0, 1].legend()

cell, curve = PYRAMIDAL.with_values(alpha=0.15), curves[0.15]
steps = pl.current_for_intervals(cell, [100, 250, 60, 400, 120], start=0.3)
pl.plot_current_steps(steps, ax=axes[1, 0])
error = np.abs(steps.play().intervals - steps.target).max()
rows += [
    Row(
        "refined currents",
        steps.current,
        reference=Near([0.28734, 0.08871, 0.62513, 0.06250, 0.21969], 2e-4),
    ),
    Row("error of the refined intervals (ms)", error, Between(0, 1)),
]

walk = np.cumsum(np.random.default_rng(0).normal(size=100))
wanted = 1 / curve(0.06 + 0.43 * (walk - walk.min()) / np.ptp(walk))
fired = pl.current_for_intervals(cell, wanted, curve=curve, refine=False).play().intervals
axes[1, 1].plot(wanted, label="rate curve")
axes[1, 1].plot(fired, ".", label="full cell")
axes[1, 1].set(xlabel="spike, under a random walk of the current", ylabel="interval (ms)")
axes[1, 1].legend()
rows.append(
    Row("median error of the rate curve (%)", 100 * np.median(abs(fired / wanted - 1)), "plotted")
)
differences = """The thresholds agree, but only for g_k = 25, v_0 = 4 and i_hold = -0.37, where the text
says a CA3 cell and v_0 = 0.4. The fits differ, since they depend on the currents, which are not
printed. Nor are the values of the driven shift, or the law of the random walk."""
report(figure, rows, differences)
