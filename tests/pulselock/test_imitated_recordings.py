"""Files like real recordings give back the truth from which they were made."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import imitations
import pulselock as pl
from imitations import AMPLITUDE, RATE, locked_phase, true_prc
from pulselock.files.recordings import Selection, read_sweeps

PERIOD, DURATION = 1 / RATE, 4
FREQUENCIES = [3, 7, 12, 17, 22, 29, 30, 32, 39, 45, 52, 61, 68, 75, 83, 91, 100]
PER_CHARGE = {"sign": "advance", "infinitesimal": True}


@pytest.fixture(scope="module")
def sine_spikes(tmp_path_factory):
    path = tmp_path_factory.mktemp("sines") / "cell01.csv"
    return imitations.write_sine_spikes(path, FREQUENCIES, duration=DURATION)


@pytest.mark.parametrize(
    ("sizes", "bins", "stated"),
    [({"m200101.1.2": 1.0, "m200101.1.3": 1.5}, 40, PERIOD), ({1: 1.0, 12: 1.5}, 50, None)],
)
def test_each_binned_prc_predicts_the_true_locked_state(tmp_path, sizes, bins, stated):
    path = imitations.write_prcs(tmp_path / "prcs.csv", sizes, bins=bins, period=stated)
    for cell, size in sizes.items():
        period = None if stated else PERIOD
        prc = pl.read_response(path, where={"cell": cell}, period=period, **PER_CHARGE)
        assert prc.period == approx(PERIOD, abs=1e-7)
        # The smooth curve is nearer to the truth than one bin is, whose error is 0.1 or more.
        misfit = prc(prc.phase, 1).first_order - size * true_prc(prc.phase)
        assert np.sqrt(np.mean(misfit**2)) < 0.1
        # A pacemaker with the period that the true cell has under a charge of -0.05 at phase 0.3.
        pacemaker = pl.ResponseFormula("0", period=PERIOD * (1 + 0.05 * size * true_prc(0.3)))
        states = pl.locked_states(pl.PairMap(prc, pacemaker, ab=0, ba=-0.05))
        (state,) = (state for state in states if state.stable)
        # The PRC rises there by 6.6 or more, so an error of 0.1 moves the phase by 0.015.
        assert state.intrinsic_phase["A"] == approx(0.3, abs=0.015)


def test_a_single_column_of_blocks_matches_its_tidy_copy(tmp_path):
    column = imitations.write_raw_prc(tmp_path / "m200101.1.2_PRC.txt", bins=40, period=PERIOD)
    table = imitations.write_prcs(tmp_path / "prcs.csv", {"m200101.1.2": 1}, bins=40, period=PERIOD)
    names = ["phase", "iprc", "error", "r_squared", "period"]
    raw = pl.read_response(column, columns=names, sign="advance")
    assert (raw.period, raw.infinitesimal) == (PERIOD, True)
    tidy = pl.read_response(table, **PER_CHARGE)
    assert_allclose(1000 * np.array(raw.band()), tidy.band(), atol=1e-5)


@pytest.mark.parametrize("hertz", [29, 32])
def test_spikes_under_a_sine_lock_at_the_true_phase(command, sine_spikes, hertz):
    spikes = pl.read_spikes(sine_spikes, where={"drive_hz": hertz})
    assert (len(spikes), spikes.time_unit) == (approx(DURATION * hertz, abs=1), "s")
    np.savetxt("drive.csv", np.arange(hertz, DURATION * hertz + 1) / hertz)
    versus = f"--versus '{sine_spikes}' --versus-where drive_hz={hertz}"
    answer = command(f"bursts drive.csv --burst-gap 0.001 {versus}")
    # One cycle jitters by 0.02, and the mean of ninety by much less.
    assert answer["lag"] == approx(locked_phase(hertz), abs=0.02)
    assert answer["vector_strength"] > 0.95


@pytest.mark.parametrize("hertz", [29, 32])
def test_a_binned_prc_foretells_the_phase_under_a_sine(command, tmp_path, hertz):
    imitations.write_prcs(tmp_path / "prcs.csv", {1: 1.5, 12: 1.0}, bins=50)
    table = f"prcs.csv --where cell=12 --period {PERIOD} --sign advance"
    (answer,) = command(f"entrain {table} --sine {AMPLITUDE} --frequencies {hertz}")["responses"]
    assert (answer["locking"], answer["phase"]) == ("1:1", approx(locked_phase(hertz), abs=0.02))


def test_regression_on_sines_recovers_the_prc(sine_spikes):
    sweeps = read_sweeps(sine_spikes, Selection(), by="drive_hz")
    assert list(sweeps) == list(map(str, FREQUENCIES))
    time = np.linspace(0, DURATION, 20_001)
    sines = {
        hertz: pl.Trace(time, AMPLITUDE * np.sin(2 * np.pi * float(hertz) * time))
        for hertz in sweeps
    }
    estimate = pl.regress_response(sweeps, sines)
    assert estimate.period == approx(PERIOD, rel=0.01)
    # A tenth of the peak. Sines of up to three times the rate cannot show finer details.
    misfit = estimate.fit.first_order[0] - true_prc(estimate.fit.phase)
    assert np.sqrt(np.mean(misfit**2)) < 0.3
    assert "too slow to resolve" in " ".join(estimate.warnings)


@pytest.mark.parametrize(("animal", "count"), [(1, 7), (2, 24)])
def test_a_wide_table_of_marked_bursts_gives_period_and_lag(command, tmp_path, animal, count):
    imitations.write_larval_bursts(tmp_path / "larvae.csv", [7, 24])
    line = f"bursts larvae.csv --where 'prep number={animal}'"
    answer = command(f"{line} --where condition=wildtype --versus-where condition=EKI")
    assert len(answer["bursts"]) == count
    truth = [imitations.CRAWLING_PERIOD, imitations.DUTY_CYCLE, imitations.SEGMENT_LAG, 1]
    keys = ("period", "duty_cycle", "lag", "vector_strength")
    assert [answer[key] for key in keys] == approx(truth, abs=1e-5)
    assert "Pick one with" in command(line, status=2)


def test_sorted_units_burst_and_have_no_prc(tmp_path):
    sizes = imitations.write_sorted_units(tmp_path / "units.csv", 12)
    units = read_sweeps(tmp_path / "units.csv", Selection(), by="unit")
    assert list(units) == list(sizes)
    for unit, spikes in units.items():
        bursts = pl.find_bursts(spikes, burst_gap=0.01)
        assert bursts.spikes.tolist() == sizes[unit][sizes[unit] > 1].tolist()
        assert len(bursts.lone_spikes) == np.sum(sizes[unit] == 1)
        estimate = pl.estimate_response(spikes, np.arange(5, 600, 10))
        assert estimate.fit is None
        assert "too irregular" in " ".join(estimate.warnings)


def plain_hurst_exponent(series, scales, q):
    """Multifractal DFA from both ends, piece by piece as Kantelhardt et al. (2002) define it."""
    profile, fluctuations = np.cumsum(series - series.mean()), []
    for scale in scales:
        x, used = np.arange(scale), len(profile) // scale * scale
        pieces = np.concatenate([profile[:used], profile[-used:]]).reshape(-1, scale)
        variances = np.array([np.var(y - np.polyval(np.polyfit(x, y, 1), x)) for y in pieces])
        fluctuations.append(np.mean(variances ** (q / 2)) ** (1 / q))
    return np.polyfit(np.log(scales), np.log(fluctuations), 1)[0]


def test_the_spectrum_of_one_unit_against_its_definition(command, tmp_path):
    imitations.write_sorted_units(tmp_path / "units.csv", 12)
    units, times = np.loadtxt("units.csv", delimiter=",", skiprows=1).T
    answer = command("multifractal units.csv --where unit=11 --q -3,2 --both-ends")
    intervals = np.diff(times[units == 11])
    expected = [plain_hurst_exponent(intervals, answer["scales"], q) for q in (-3, 2)]
    assert answer["hurst"] == approx(expected, abs=1e-7)
