"""The cells and synapses of Akcay (2014), and how these scripts report."""

import sys
from pathlib import Path

import pulselock as pl

sys.path.append(str(Path(__file__).parents[1]))
from reporting import Between, Differs, Exactly, Near, Printed, Row, report  # noqa: F401

CELL = pl.builtin("morris-lecar")
INHIBITION = pl.Pulse(reversal=-80)
BURST_RULE = pl.BurstPlasticity(
    utilisation=0.1, tau_depletion=2, tau_facilitation=2, tau_recovery=190, tau_relaxation=190
)


def current_for(period):
    return pl.parameter_for_period(CELL, "i_app", period)


def pair(cell, ab, ba, *, ab_rule=None, ba_rule=None, pulse=INHIBITION):
    synapses = [
        pl.Synapse("A", "B", strength=ab, pulse=pulse, plasticity=ab_rule),
        pl.Synapse("B", "A", strength=ba, pulse=pulse, plasticity=ba_rule),
    ]
    return pl.Circuit({"A": cell, "B": cell}, synapses)


def gaussian_pair(period):
    formula = "0.075 + 0.075*exp(-(period - preferred)^2/(2*15^2))"
    ab, ba = (pl.Profile(formula, parameters={"preferred": x}) for x in (150, 190))
    return pair(CELL.with_values(i_app=current_for(period)), 1, 1, ab_rule=ab, ba_rule=ba)


def stable(states):
    return next(state for state in states if state.stable)
