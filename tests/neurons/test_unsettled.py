"""No verdict comes from a run that had not ended: slow drifts, slow approaches and ghosts of folds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pulselock as pl

# It fires for ever if a saturates below 1, which takes about 1e4 periods.
ADAPTING = "v' = 2 - v - a; a' = -a/1e4; step = 1e-4; when v >= 1: v = 0, a = a + step"
# It passes v = 0 in the time pi/sqrt(mu), or rests at -sqrt(-mu).
FOLD = "v' = mu + v^2; mu = 1e-8; v(0) = -1; when v >= 1: v = -1"


def is_unsettled(pattern):
    return any("not yet settled" in warning for warning in pattern.warnings)


@pytest.mark.parametrize(
    ("text", "unsettled"),
    [
        (ADAPTING, True),
        (ADAPTING.replace("-a/1e4", "0").replace("1e-4", "1e-9"), True),
        (ADAPTING.replace("1e4", "30"), False),
        (ADAPTING.replace("-a/1e4", "0").replace("1e-4", "0.003"), True),
        ("v' = 2 - v; count' = 0; when v >= 1: v = 0, count = count + 1", False),
        ("v' = (2 - v)*(t > last + 1); last' = 0; when v >= 1: v = 0, last = t", False),
        (FOLD, True),
        (FOLD.replace("1e-8", "-1e-5"), False),
        ("v' = a - v; a' = (2 - a)/1e5; when v >= 1: v = 0", True),
        ("v' = a - v; a' = (0.5 - a)/1e3; when v >= 1: v = 0", False),
    ],
)
def test_a_pattern_tells_whether_it_has_settled(text, unsettled):
    pattern = pl.firing_pattern(pl.Model(text), until=600)
    assert is_unsettled(pattern) == unsettled == ("not yet settled" in str(pattern))


def test_an_oscillation_below_threshold_is_told_from_rest():
    text = "v' = v*(mu - v^2 - y^2) - y; y' = y*(mu - v^2 - y^2) + v; mu = 1; v(0) = 0.01"
    model = pl.Model(text, threshold=5)
    assert "oscillates" in pl.firing_pattern(model, until=300).warnings[0]
    assert not pl.firing_pattern(model.with_values(mu=-0.003), until=300).warnings


def test_a_regime_map_marks_the_ghost_of_a_fold():
    regimes = pl.regime_map(pl.Model(FOLD), {"mu": [-0.1, 1e-8, 0.1]}, until=600, halvings=0)
    assert regimes.reason.tolist() == ["", "not yet settled", ""]
    assert "1 of 3" in str(regimes)


def test_frequencies_wait_for_ghosts_and_slow_states():
    mu = np.array([-1e-8, 1e-8])
    period = 2 * np.arctan(1e4) * 1e4
    assert_allclose(pl.frequency_map(pl.Model(FOLD), {"mu": mu}).frequency, [0, 1 / period], 1e-4)
    # In the end a is 1e4*step/period, up to its ripple.
    result = pl.frequency_map(pl.Model(ADAPTING), {"step": [1e-5, 1e-4]})
    for step, rate, reason in zip([1e-5, 1e-4], result.frequency, result.reason, strict=True):
        current = 2 - 1e4 * step * rate
        assert reason or rate == pytest.approx(1 / np.log(current / (current - 1)), rel=1e-3)


def test_a_long_silence_is_no_vulnerable_window():
    # Below v = -1 the cell drifts back at the rate `leak`, or away if that is negative.
    text = "v' = 1*(v > -1) + leak*(v <= -1)*(v + 3); leak = 1e-4; when v >= 1: v = 0"
    recovering = pl.vulnerable_windows(pl.Model(text), pl.Pulse(), strength=-1.5, size=20)
    assert not len(recovering)
    resting = pl.Model(text, parameters={"leak": -1e-4})
    windows = pl.vulnerable_windows(resting, pl.Pulse(), strength=-1.5, size=20)
    assert_allclose(
        [windows.start[0] % 1 * (1 - windows.start[0]), windows.end[0]], [0, 0.5], atol=1e-5
    )


def test_bursts_under_a_creeping_threshold_are_not_locked():
    text = "v' = -v + i; a' = 0; i = 0; step = 0; when v >= 1: v = 0, a = a + step"
    cell = pl.Model(text.replace("-v + i", "-v + i - a"), input="i", burst_gap=3.0)
    drive = pl.sinusoid(3, period=10)
    assert pl.locked_bursts(cell, drive, period=10).cycles == 1
    with pytest.warns(UserWarning, match="not yet settled"):
        assert pl.locked_bursts(cell.with_values(step=1e-8), drive, period=10).cycles is None


def test_an_orbit_diagram_closes_slow_approaches_and_marks_ghosts():
    logistic = pl.FormulaMap({"x": "r*x*(1 - x)"}, parameters={"r": 3}, within={"x": (0, 1)})
    diagram = pl.orbit_diagram(logistic, 0.3, {"r": [2.998, 3.0005, 3.449, 3.9]})
    assert diagram.period.tolist() == [1, 2, 2, 0]
    assert "not yet settled" not in str(diagram)
    fold = pl.FormulaMap({"x": "x + mu + x^2"}, parameters={"mu": 0}, within={"x": (-1, 1)})
    diagram = pl.orbit_diagram(fold, -0.5, {"mu": [-1e-6, 1e-8]})
    assert diagram.period.tolist() == [1, 0] and "not yet settled" in str(diagram)


def test_a_functional_response_waits_for_a_state_that_does_not_show_yet():
    # Only the kick takes v below zero. That feeds a, which has no effect until it reaches 1.
    text = "v' = 1 - 0.5*(a > 1); a' = 0.1*(v < 0) - a/100; when v >= 1: v = 0.001"
    response = pl.FunctionalResponse(pl.Model(text.replace("a/100", "a/30")), pl.Pulse())
    assert response(0.1, -0.2).first_order == pytest.approx(-0.2 / 0.999)
    response = pl.FunctionalResponse(pl.Model(text.replace("a/100", "a/1e4")), pl.Pulse())
    assert response(0.1, -0.2).first_order != pytest.approx(-0.2 / 0.999)


def test_a_tissue_in_a_pause_is_not_settled():
    cell = pl.Model(
        "v' = a - v; a' = (goal - a)/1e4; goal = 2; v(0) = 0.5, a(0) = 0.5", threshold=1
    )
    cable = pl.Tissue(cell, nodes=5, spacing=1, diffusion=1)
    assert "not yet settled" in str(pl.propagate(cable, until=10))
    assert pl.scan(cable, {"goal": [0.9, 2]}, until=10).reason.tolist() == ["", "not yet settled"]


def test_averages_and_basins_tell_of_an_orbit_that_creeps():
    circle = pl.FormulaMap(
        {"p": "p + shift + 0.1*sin(2*pi*p)"},
        parameters={"shift": 0},
        within={"p": (0, 1)},
        circles="p",
    )
    turns = pl.rotation_number(circle, 0.1, vary={"shift": [0.1 - 1e-6, 0.1 + 1e-7, 0.15]})
    assert turns.reason.tolist() == ["", "not yet settled", ""]
    rules = {"x": "(3.7 + a)*x*(1 - x)", "a": "a + (0.25 - a)*1e-5"}
    drifting = pl.FormulaMap(rules, within={"x": (0, 1), "a": (0, 0.3)})
    assert pl.lyapunov_exponents(drifting, [0.3, 0]).reason == "not yet settled"
    assert pl.lyapunov_exponents(drifting, [0.3, 0.25]).reason == ""
    assert "chaotic" not in str(pl.basins(drifting, {"x": [0.2, 0.3], "a": 0}))


def test_weakly_coupled_cells_are_not_unlocked_for_being_slow():
    def rhythms(strength, period):
        cells = [pl.ResponseFormula("-strength*sin(2*pi*phase)", period=x) for x in (1, period)]
        return pl.rhythms(
            pl.event_map(pl.motif("half-centre", cells, strength=strength)), starts=12
        )

    # They lock if the periods differ by less than twice the strength.
    slow = rhythms(1e-5, 1 + 1e-5)
    assert slow.unlocked is None and slow[0].share == 1
    assert rhythms(1e-3, 1 + 3e-3).unlocked.share == 1
    ghost = rhythms(1e-5, 1 + 2.001e-5)
    assert ghost.unlocked is None and "not yet settled" in ghost.warnings[0]
