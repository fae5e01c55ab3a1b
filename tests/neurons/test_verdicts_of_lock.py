"""`lock` finds a rhythm that attracts slowly, lists each rhythm once, and counts the true ones."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq

import pulselock as pl
from maps.solvers.newton import along_a_valley, newton
from references import leaky_cell, pair


def test_a_root_at_the_end_of_a_curved_valley():
    valley = pl.FormulaMap(
        {"x": "x - 1e-5*(x - 0.5)", "y": "sin(6*x)"}, within={"x": (0, 1), "y": (-1, 1)}
    )
    start = np.array([0.1, np.sin(0.6)])
    solved = newton(valley, along_a_valley(valley, start[None], {}, 25), max_iterations=25)
    assert solved.converged[0]
    assert solved.points[0] == approx([0.5, np.sin(3)], abs=1e-8)


def test_strong_excitation_has_one_anti_phase_state():
    tau, strength = 0.11, 1.6
    pulse = pl.Pulse(rise=tau, decay=tau)
    locking = pl.lock(pair(leaky_cell(1.5), leaky_cell(1.5), strength, strength, pulse=pulse))

    # The voltage after one period under alpha functions half a period off (van Vreeswijk et al. 1994).
    def excess(period):
        def current(time):
            ages = (time + period / 2) % period + period * np.arange(60)
            return 1.5 + strength * np.sum(ages / tau * np.exp(1 - ages / tau))

        halves = ((0, period / 2), (period / 2, period))
        return sum(quad(lambda t: np.exp(t - period) * current(t), *half)[0] for half in halves) - 1

    (state,) = (state for state in locking if state.stable)
    assert state.predicted
    assert state.full.period == approx(brentq(excess, 0.45, 0.6), rel=1e-8)
    assert "1 stable" in str(locking)


def test_two_maps_that_disagree_list_one_state():
    first, second = 0.05, -0.2
    cell = pl.ResponseFormula(
        f"{first}*strength*(phase - 0.5)", second_order=f"{second}*strength*(phase - 0.5)", period=1
    )
    (state,) = (
        x for x in pl.lock(pair(cell, cell, 1, 1, pulse=pl.Pulse())) if x.kind == "anti-phase"
    )
    # Oprisan, Prinz and Canavier (2004). Without the second order it would be (1 + first)^2.
    expected = np.roots([1, -((1 + first) ** 2 + 2 * second), second**2]).max()
    assert (state.stable, state.multipliers[0]) == (True, approx(expected, rel=1e-5))
    assert any("calls it not stable" in warning for warning in state.warnings)


def test_the_headline_counts_what_the_full_circuit_has():
    # Each spike leaves a trace that builds up over a hundred cycles, which no single pulse shows.
    cell = pl.Model(
        "v' = 1.5 - v + i_app - a; a' = (40*i_app^2 - a)/100; i_app = 0; when v >= 1: v = 0"
    )
    locking = pl.lock(pair(cell, cell, -0.5, -0.5, pulse=pl.Pulse(duration=0.1)))
    refuted = [state for state in locking if state.full is None]
    stable = sum(state.full.stable for state in locking if state.full)
    assert refuted == list(locking)[-len(refuted) :]
    assert f"{stable} stable. Predicted, but not found in the full circuit: {len(refuted)}." in str(
        locking
    )


@pytest.mark.slow
def test_a_wave_that_a_chain_of_ten_approaches_slowly():
    cells = [pl.builtin("morris-lecar", i_app=50 + 0.003 * (10 - i)) for i in range(10)]
    chain = pl.motif("chain", cells, strength=0.06, pulse=pl.Pulse(decay=3, reversal=-80))
    locking = pl.lock(chain)
    # The end of a long plain simulation, which uses no shooting.
    assert (locking[0].full.lag["B"], locking[0].full.period) == approx(
        (0.699096, 76.198986), abs=1e-6
    )
    assert "not yet settled" in str(locking)
