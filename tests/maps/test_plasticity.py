"""Rules of plasticity.

Long numbers are reference values (see references.py) for the closed-form steady states of Akcay
(2014), equations 2.11 to 2.16.
"""

import dataclasses
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import pulselock as pl
from maps import Depression, InputError, Profile, TsodyksMarkram
from maps.codegen.compiled import compute
from maps.formulas.tree import exp, symbol
from maps.synapses.plasticity import PERIOD, Dynamics, parameter
from maps.synapses.rules import RULES
from references import BURST_RULE, DEPRESSION, scipy_run

TSODYKS = TsodyksMarkram(utilisation=0.1, tau_recovery=100, tau_facilitation=500)


def formulas(rule, part, **values):
    return compute(list(getattr(rule.dynamics(), part).values()), {**rule.parameters, **values})


def test_tsodyks_markram_steady_state():
    assert_allclose(formulas(TSODYKS, "steady", period=50), [0.546347, 0.538659], atol=1e-6)
    assert TSODYKS.profile(50) == pytest.approx(0.546347 * 0.538659, abs=1e-6)


def test_burst_profile_peaks_at_the_reference_period():
    peak = minimize_scalar(lambda p: -BURST_RULE.profile(p, burst=15), bounds=(50, 400))
    assert peak.x == pytest.approx(169.018, abs=0.01)
    assert -peak.fun == pytest.approx(0.277778, abs=1e-6)
    with pytest.raises(InputError, match="Give burst="):
        BURST_RULE.profile(100)


def test_burst_rule_solves_its_differential_equations():
    during = scipy_run(lambda _, y: [-y[0] / 2, (1 - y[1]) / 2], (0, 3), [0.7, 0.3]).y[:, -1]
    after = scipy_run(lambda _, y: [(1 - y[0]) / 190, (0.1 - y[1]) / 190], (3, 80), during).y[:, -1]
    assert_allclose(
        formulas(BURST_RULE, "advance", resource=0.7, use=0.3, period=80, burst=3), after
    )


@pytest.mark.parametrize("rule", [DEPRESSION, TSODYKS, BURST_RULE])
def test_the_steady_state_repeats_itself(rule):
    at = {"period": np.array([4.0, 40.0, 400.0]), "burst": 1.5}
    steady = formulas(rule, "steady", **at)
    state = dict(zip(rule.dynamics().steady, steady, strict=True))
    assert_allclose(formulas(rule, "advance", **at, **state), steady)


def test_without_facilitation_tsodyks_markram_is_depression():
    pure = TsodyksMarkram(utilisation=0.3, tau_recovery=20, tau_facilitation=0)
    assert_allclose(
        pure.profile([5, 50]), 0.3 * Depression(factor=0.7, tau_recovery=20).profile([5, 50])
    )


def test_a_tabulated_profile_is_smooth_and_ends_with_its_table():
    periods = np.linspace(100, 200, 21)
    profile = Profile(periods=periods, factors=np.sin(periods / 50))
    assert_allclose(
        profile.profile([100, 133.3, 200]), np.sin(np.array([100, 133.3, 200]) / 50), atol=1e-6
    )
    assert np.isnan(profile.profile([99.9, 200.1])).all()


@pytest.mark.parametrize("kind", RULES)
def test_each_rule_is_exported_documented_and_read_from_a_circuit_file(kind, tmp_path):
    rule = RULES[kind]
    values = {field.name: 0.5 for field in dataclasses.fields(rule)}
    assert getattr(pl, rule.__name__) is rule
    sections = re.split("Parameters|References", rule.__doc__)
    assert len(sections) == 3, "The docstring needs the sections Parameters and References."
    _, parameters, references = sections
    assert [name for name in values if name not in parameters] == []
    assert re.search(r"\(\d{4}\)", references)
    keys = "".join(f", {name} = 0.5" for name in values)
    (tmp_path / "one.toml").write_text(
        '[cells.A]\nmodel = "qif"\n[[synapses]]\nfrom = "A"\nto = "A"\nstrength = -1\n'
        f'plasticity = {{ kind = "{kind}"{keys} }}'
    )
    (synapse,) = pl.read_circuit(tmp_path / "one.toml").synapses.values()
    assert synapse.plasticity == rule(**values)


@pytest.mark.parametrize("kind", RULES)
def test_each_rule_keeps_to_fractions_forgets_and_knows_its_steady_state(kind):
    generator, fields = np.random.default_rng(0), dataclasses.fields(RULES[kind])
    rule = RULES[kind](**{field.name: generator.uniform(0.2, 0.9) for field in fields})
    dynamics, periods = rule.dynamics(), np.geomspace(0.02, 100, 200)

    def evaluate(formulas, variables=()):
        values = {**rule.parameters, "period": periods, "burst": 0.01}
        return compute(
            list(formulas), values | dict(zip(dynamics.advance, variables, strict=False))
        )

    starts = generator.random((len(dynamics.advance), len(periods)))
    advanced = evaluate(dynamics.advance.values(), starts)
    steady = evaluate(dynamics.steady[name] for name in dynamics.advance)
    for values in (advanced, steady, evaluate([dynamics.factor], starts)):
        assert ((values >= 0) & (values <= 1)).all(), "scale the variables and the factor to 0..1"
    assert_allclose(evaluate(dynamics.advance.values(), steady), steady, atol=1e-12)
    assert_allclose(advanced[:, -1], steady[:, -1], atol=1e-12)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Boost(pl.Plasticity):
    """Its names follow no convention, and its gain is no fraction."""

    gain: float = parameter(minimum=-1)
    memory: float = parameter(nonzero=True, time=True)

    def dynamics(self):
        return Dynamics(1 + symbol("gain") * exp(-PERIOD / symbol("memory")))


def test_a_rule_is_checked_fitted_and_labelled_by_what_it_declares():
    with pytest.raises(pl.InputError, match="gain must be at least -1"):
        Boost(gain=-2, memory=1)
    periods, start = np.linspace(5, 100, 12), Boost(gain=0.5, memory=10)
    fit = pl.fit_plasticity(start, periods=periods, strengths=2 + 6 * np.exp(-periods / 30))
    assert fit.plasticity.parameters == pytest.approx({"gain": 3, "memory": 30})
    cell = pl.ResponseTable(
        period=50, phase=[0, 1], strength=[0, 9], first_order=np.zeros((2, 2)), units={"time": "ms"}
    )
    pair = pl.PairMap(cell, cell, ab=1, ba=pl.Coupling(1, plasticity=start))
    assert (pair.known_units["ba.memory"], pair.known_units.get("ba.gain", "")) == ("ms", "")
