"""From one cell to a locked pair: its rhythm, its response, the map, and the full circuit."""

import numpy as np
from common import Differs, Near, Row, report
from matplotlib import pyplot

import pulselock as pl

DIFFERS = """The published values are those of Akcay (2014). The current and the length of the pulse
are not printed there, which accounts for the difference in the intrinsic phase."""

cell = pl.builtin("morris-lecar")
cycle = pl.limit_cycle(cell)
response = pl.CellResponse(cycle, pl.Pulse(duration=cycle.burst, reversal=-80))
table = pl.tabulate(response, phases=np.linspace(0, 1, 201), strengths=[0.05, 0.1, 0.15])

synapses = [pl.Synapse(*ends, strength=0.1, pulse=pl.Pulse(reversal=-80)) for ends in ("AB", "BA")]
states = pl.lock(pl.Circuit({"A": cell, "B": cell}, synapses))
state = states[0]

figure, axes = pyplot.subplots(1, 3, figsize=(12, 3.7), layout="constrained")
pl.plot_response(table, ax=axes[0]).set_title("Measure each cell's response")
pl.plot_locking(states, ax=axes[1]).set_title("Find every fixed point of the map")
pl.plot_activity(states.simulate(state), ax=axes[2]).set_title("Check it in the full circuit")
rows = [
    Row(
        "intrinsic phase, from the map",
        state.intrinsic_phase["A"],
        Differs("0.598"),
        Near(0.593687, 1e-5),
    ),
    Row(
        "period, from the map and in the full circuit",
        [state.period, state.full.period],
        reference=Near([165.7503, 165.7503], 1e-3),
    ),
    # Anti-phase is exactly 0.5, so the tolerance is that of the other phase.
    Row("lag, from the map", state.lag["B"], Near(0.5, 1e-5)),
    Row("lag, in the full circuit", state.full.lag["B"], Near(0.5, 1e-5)),
]
report(figure, rows, DIFFERS)
