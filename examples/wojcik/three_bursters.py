"""Three leech heart interneurons that inhibit each other: the torus of their lags, with its basins."""

import numpy as np
from common import Exactly, Near, Row, report
from matplotlib import pyplot

import pulselock as pl

NOTES = """After Wojcik, Schwabedal, Clewley and Shilnikov (2014). Their three pacemaker rhythms are the
copies of the clusters, and their two travelling waves those of the splay. Synchrony is stable too, but
its basin is too small for this grid. The reference values are those at which SciPy's odeint settles."""

# In volts, seconds, nS and nF. A crossing of -40 mV is the onset of a burst.
cell = pl.Model(
    """
    m_na = 1/(1 + exp(-150*(v + 0.0305)))
    v' = (i_app - 160*m_na^3*h*(v - 0.045) - 30*m^2*(v + 0.07) - 8*(v + 0.046))/0.5
    h' = (1/(1 + exp(500*(v + 0.0325))) - h)/0.0405
    m' = (1/(1 + exp(-83*(v + 0.018 + shift))) - m)/0.9
    i_app = -0.006, shift = -0.021
    v(0) = -0.045, h(0) = 0.9, m(0) = 0.1
    """,
    threshold=-0.04,
    input="i_app",
)
circuit = pl.motif(
    "all-to-all",
    cell,
    strength=5e-4,
    gating=pl.Gating("s = 1/(1 + exp(-1000*(v_pre + 0.03)))"),
    pulse=pl.Pulse(reversal=-0.0625),
)
states = pl.lock(circuit)
stable = {state.kind: state for state in states if state.stable}
paths = states.lag_paths(size=20)

figure, axes = pyplot.subplot_mosaic(
    [["torus", "clusters"], ["torus", "splay"]], figsize=(12, 6.5), layout="constrained"
)
pl.plot_torus(paths, ax=axes["torus"]).set_title("Lags from cycle to cycle")
for kind in ("clusters", "splay"):
    activity = states.simulate(stable[kind], cycles=2, samples=6000)
    pl.plot_activity(activity, ax=axes[kind]).set(
        title=stable[kind].name, xlabel="time (s)", ylabel="voltage (V)"
    )

gaps = np.diff([*sorted(stable["clusters"].lag.values()), 1])
rows = [
    Row("stable rhythms", sorted(stable), reference=Exactly("clusters", "splay", "synchrony")),
    Row(
        "rhythms that the grid reaches",
        sorted(rhythm.kind for rhythm in paths.rhythms),
        "plotted",
        Exactly(["clusters"] * 3, ["splay"] * 2),
    ),
    Row(
        "periods of the clusters, the splay and synchrony",
        [stable[kind].period for kind in ("clusters", "splay", "synchrony")],
        reference=Near([10.55205, 10.57806, 10.45588], 1e-4),
    ),
    Row(
        "lags between the clusters",
        np.sort(gaps),
        reference=Near([0, 0.45833, 0.54167], 1e-4),
    ),
]
report(figure, rows, NOTES)
