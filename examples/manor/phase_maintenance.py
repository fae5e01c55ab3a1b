"""Depression keeps a follower's phase as the period changes (Manor, Bose, Booth and Nadim 2003)."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pulselock as pl

sys.path.append(str(Path(__file__).parents[1]))
from reporting import Between, Exactly, Near, Row, report

FOLLOWER = pl.Model(
    """
    v' = i_app - 0.3*(1 + tanh((v - 1)/14.5))/2*(v - 100) - 0.6*w*(v + 70) - 0.15*(v + 50)
    w' = ((1 + tanh((v - 20)/15))/2 - w)/150
    v(0) = -20, w(0) = 0.1
    """,
    parameters={"i_app": 7.5},
    voltage="v",
    input="i_app",
    threshold=0,
    units={"time": "ms"},
)
# The resource d is used up while the pacemaker is active. Each burst opens the synapse that far.
DECAY = "s' = (v_pre >= 0.5)*(-s/25000) + (v_pre < 0.5)*(-s/1500)"
DEPRESSING = f"""
{DECAY}
d' = (v_pre >= 0.5)*(-d/1500) + (v_pre < 0.5)*(1 - d)/3000
when v_pre >= 0.5: s = d
d(0) = 0.5
"""
STATIC = f"""
{DECAY}
when v_pre >= 0.5: s = 1
"""
PERIODS, BURST, STRENGTH = (750, 1500), 250, 0.185


def resource(period):
    """At each onset, once it has settled."""
    unrecovered, left = np.exp(-(period - BURST) / 3000), np.exp(-BURST / 1500)
    return (1 - unrecovered) / (1 - unrecovered * left)


def one_to_one(equations, strength):
    synapse = pl.Synapse(
        "O", "F", strength=strength, pulse=pl.Pulse(reversal=-70), gating=pl.Gating(equations)
    )
    circuit = pl.Circuit({"O": pl.Pacemaker(1000, burst=BURST), "F": FOLLOWER}, [synapse])
    (branch,) = pl.branches(circuit, {"O.period": PERIODS})
    return branch


# The two synapses are equally strong at a period of 1000 ms.
depressing = one_to_one(DEPRESSING, STRENGTH)
static = one_to_one(STATIC, STRENGTH * resource(1000))

figure, ax = plt.subplots(figsize=(7, 5), layout="constrained")
pl.plot_branches(depressing, "lag_F", label="depressing", ax=ax)
pl.plot_branches(static, "lag_F", label="static", ax=ax)
ax.set(xlabel="period (ms)", ylabel="phase of the follower", ylim=(0, 1))

rows = [
    Row(
        "both are stable throughout",
        [x.stable.all() for x in (depressing, static)],
        "-",
        Exactly(True, True),
    ),
    Row(
        "phase at 750 and 1500 ms, depressing",
        depressing.lag["F"][[0, -1]],
        "-",
        Near([0.6554664, 0.5999837], 1e-5),
    ),
    Row(
        "phase at 750 and 1500 ms, static",
        static.lag["F"][[0, -1]],
        "-",
        Near([0.8908382, 0.4492928], 1e-5),
    ),
    Row(
        "range of the phase with depression, over that without",
        np.ptp(depressing.lag["F"]) / np.ptp(static.lag["F"]),
        "much smaller",
        Between(0, 0.2),
    ),
]
report(
    figure,
    rows,
    """The model has the form of the paper's, with bursts of one length, but its values were not checked
    against the paper. So only the finding is compared: a longer period lets the synapse recover, which
    delays the follower and keeps its phase. The reference values are from SciPy.""",
)
