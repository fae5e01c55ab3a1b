"""The tools that every analysis shares, against closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given, strategies as st

from maps.errors import ComputationError, error_context
from maps.solvers.brackets import narrow, neighbours_that_differ, zero_between
from maps.solvers.recurrence import last_point_only, least_period, least_periods
from maps.solvers.settling import run_until_settled, settle_one
from neurons.simulation.bursts import split_bursts


@given(st.lists(st.floats(0.001, 0.999), min_size=1, max_size=5), st.sampled_from([2, 3, 32]))
def test_each_interval_keeps_its_own_change(changes, parts):
    changes, ends = np.array(changes), np.ones(len(changes))
    brackets = narrow(lambda x, origin: x > changes[origin], 0 * ends, ends, rounds=4, parts=parts)
    assert ((brackets.low <= changes) & (changes < brackets.high)).all()
    assert brackets.high - brackets.low == pytest.approx(parts**-4.0 * ends)


def test_a_border_between_points_is_found():
    def is_outside(points, _):
        return np.hypot(*points.T) > 1

    outside = np.array([[3.0, 4.0], [-2.0, 0.0]])
    brackets = narrow(is_outside, np.zeros((2, 2)), outside, rounds=40)
    assert brackets.middle == pytest.approx(np.array([[0.6, 0.8], [-1, 0]]), abs=1e-11)


@pytest.mark.parametrize(("all_changes", "places"), [(False, [1]), (True, [1, 2, 3])])
def test_several_changes_in_one_interval(all_changes, places):
    ends = np.array([0.1]), np.array([3.7])
    brackets = narrow(lambda x, _: np.floor(x), *ends, (0, 3), rounds=30, all_changes=all_changes)
    assert brackets.middle == pytest.approx(places)
    assert brackets.high_label.tolist() == places


def test_neighbours_on_a_grid():
    one, other = neighbours_that_differ(np.array([["a", "a"], ["a", "b"]]))
    assert sorted(zip(one.tolist(), other.tolist(), strict=True)) == [(1, 3), (2, 3)]


@pytest.mark.parametrize(
    ("function", "zero"),
    [
        (math.cos, math.pi / 2),
        (lambda x: math.exp(10 * x) - 2, math.log(2) / 10),
        (lambda x: math.sqrt(x) - 1e-2, 1e-4),
        (lambda x: 1e-200 * (1 - x), 1),
    ],
)
def test_a_smooth_zero_is_far_more_exact_than_its_bracket(function, zero):
    places = []

    def counted(x):
        places.append(x)
        return function(x)

    located = zero_between(counted, 0, 3, width=1e-8)
    assert located.place == pytest.approx(zero, abs=1e-12)
    assert not located.is_jump
    assert len(places) < math.log2(3 / 1e-8)


def test_a_jump_is_told_from_a_zero():
    located = zero_between(lambda x: x - 2 * (x < 0.3), 0, 1, width=1e-3, jump_width=1e-9)
    assert located.is_jump
    assert located.place == pytest.approx(0.3, abs=1e-9)


def test_no_zero_is_made_up():
    assert zero_between(math.cos, 0, 1, width=1e-6) is None
    assert zero_between(lambda x: math.nan if 0 < x < 1 else x - 0.5, 0, 1, width=1e-6) is None


@given(st.integers(1, 9), st.integers(0, 20))
def test_the_least_period_is_found_after_any_transient(period, transient):
    sequence = np.append(-1.0 - np.arange(transient), np.arange(2 * 9) % period)[:, None]
    assert least_period(sequence, 0.1) == (period, 0)


def test_one_point_that_recurs_is_no_period():
    sequences = np.array([[0, 1, 2, 0, 5, 1], [0, 1, 2, 0, 1, 2.01]], dtype=float)[..., None]
    sequences[0, 2] = 1
    periods, errors = least_periods(sequences, 0.1)
    assert periods.tolist() == [0, 3]
    assert errors == pytest.approx([math.inf, 0.01])
    assert least_periods(sequences, 0.1, compared=last_point_only)[0].tolist() == [3, 3]


def test_only_unsettled_trials_go_on():
    needed, seen = np.array([1, 100, 10, 1000]), []

    def run(trials, length):
        seen.append(trials.tolist())
        return needed[trials] <= length

    assert run_until_settled(np.arange(4), (1, 10, 100), run).tolist() == [3]
    assert seen == [[0, 1, 2, 3], [1, 2, 3], [1, 3]]
    assert settle_one((1, 10, 100), lambda length: length if length > 5 else None) == 10
    assert settle_one((1, 10), lambda length: None) is None


@pytest.mark.parametrize(
    ("times", "gap", "firsts", "lasts"),
    [
        ([0, 1, 2, 10, 20, 21], 3, [0, 3, 4], [2, 3, 5]),
        ([0, 1, 2], None, [0, 1, 2], [0, 1, 2]),
        ([0, 1, 2], math.inf, [0], [2]),
        ([], 1, [], []),
        # In floating point, 0.4 - 0.3 exceeds 0.1.
        ([0.3, 0.4], 0.1, [0], [1]),
    ],
)
def test_spikes_split_into_bursts(times, gap, firsts, lasts):
    assert [x.tolist() for x in split_bursts(np.array(times, dtype=float), gap)] == [firsts, lasts]


def test_an_error_keeps_its_problem_apart_from_its_advice():
    with pytest.raises(ComputationError) as caught, error_context("cell 'a. b'"):
        raise ComputationError("it rests", advice="Drive it.")
    assert str(caught.value) == "cell 'a. b': it rests. Drive it."
    assert caught.value.problem == "cell 'a. b': it rests"
