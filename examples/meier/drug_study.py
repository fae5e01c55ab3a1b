"""Table 5 and Figures 29 and 30: multifractal spectra of recorded and simulated intervals.

Run it as `drug_study.py [SPIKES [COLUMN=VALUE ...]]`, as in `drug_study.py spikes.csv unit=3`.
The times are in milliseconds, unless the file states their unit.
"""

import sys
import warnings

import numpy as np
from common import PYRAMIDAL, Near, Row, cascade, report
from matplotlib import pyplot

import pulselock as pl

ALPHAS = [-0.9, -0.6, -0.3, -0.15, 0, 0.15, 0.3, 0.6, 0.9]


def above_threshold(cell):
    threshold = pl.loss_of_rest(cell.with_values(i_app=-0.6), "i_app", 2).value
    return threshold + np.linspace(0.005, 0.455, 46)


try:
    if len(sys.argv) > 1:
        where = {
            column: value for column, _, value in (text.partition("=") for text in sys.argv[2:])
        }
        intervals = np.diff(pl.read_spikes(sys.argv[1], where=where, time_unit="ms").times)
    else:
        intervals = 40 + 100 * cascade(0.6) / cascade(0.6).mean()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        study = pl.compare_spectra(
            PYRAMIDAL, intervals, {"alpha": ALPHAS}, currents=above_threshold
        )
except pl.PulselockError as error:
    sys.exit(f"error: {error}")
print(study, *(f"warning: {warning.message}" for warning in caught), "", sep="\n")

figure, axes = pyplot.subplots(1, 3, figsize=(14, 4.2), layout="constrained")
pl.plot_multifractal(study.data, "dimension", label="data", ax=axes[0])
chosen = [ALPHAS.index(alpha) for alpha in (0.15, 0, -0.15)]
for index in chosen:
    if spectrum := study.spectra[index]:
        pl.plot_multifractal(spectrum, "dimension", label=f"alpha = {ALPHAS[index]}", ax=axes[0])
pl.plot_spectrum_comparison(study, "width", ax=axes[1])
pl.plot_spectrum_comparison(study, "slope", ax=axes[2])

rows = [
    Row(
        "width difference (%), alpha = 0.15, 0, -0.15",
        study.difference[chosen],
        "5.83, 15.02, 6.10 for its control, and 21.05, 30.81, 18.75 under THC",
    ),
]
if len(sys.argv) == 1:
    rows.append(Row("width of the cascade", study.data.width, reference=Near(0.4360, 2e-3)))
differences = f"""The source's recordings from rats (Fetterhoff et al. 2014) are not available, so its
numbers cannot be checked. Ours are for {sys.argv[1] if sys.argv[1:] else "a binomial cascade"}, and
say nothing about any drug. The source states no settings of the analysis; we take the usual ones.
The widths depend strongly on how the rate curve fits near the threshold. Where many steps are
extrapolated or missed, a difference shows the limits of the first guess."""
report(figure, rows, differences)
