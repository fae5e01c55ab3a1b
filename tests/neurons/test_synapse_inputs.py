"""An input acts where it is told to, and an option that cannot act is refused."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

import pulselock as pl
from maps.formulas.tree import exp, symbol
from maps.responses.family import Family
from maps.synapses.plasticity import PERIOD, Dynamics, parameter

TWO_COMPARTMENTS = """
vs' = 2 - vs + 0.1*(vd - vs) + i_s
vd' = -10*vd + 0.1*(vs - vd) + i_d
when vs >= 1: vs = 0
i_s = 0, i_d = 0
"""
FREE = np.array([[-1.1, 0.1, 2], [0.1, -10.1, 0], [0, 0, 0]])


def time_to_spike(state):
    return brentq(lambda t: (expm(FREE * t) @ state)[0] - 1, 0, 5, xtol=1e-14)


def exact_advance(compartment, shape, strength, phase=0.6):
    """The cell is linear in (vs, vd, 1), with or without the pulse."""
    start = np.array([0.0, 0, 1])
    for _ in range(10):
        period = time_to_spike(start)
        start[1] = (expm(FREE * period) @ start)[1]
    state, flow = expm(FREE * phase * period) @ start, FREE.copy()
    if not shape:
        state[compartment] += strength
    elif "reversal" in shape:
        flow[compartment, [compartment, 2]] += strength * np.array([-1, shape["reversal"]])
    else:
        flow[compartment, 2] += strength
    duration = shape.get("duration", 0)
    return 1 - phase - (duration + time_to_spike(expm(flow * duration) @ state)) / period


@pytest.mark.parametrize(
    ("shape", "strength"),
    [({}, -0.3), ({"duration": 0.2}, -1), ({"duration": 0.2, "reversal": 0}, 5)],
)
@pytest.mark.parametrize(
    ("input", "site", "compartment"),
    [("i_d", None, 1), ("i_s", None, 0), ("i_s", "vd", 1), ("i_s", "i_d", 1), ("i_d", "vs", 0)],
)
def test_a_pulse_acts_on_its_compartment(shape, strength, input, site, compartment):
    response = pl.CellResponse(
        pl.Model(TWO_COMPARTMENTS, input=input), pl.Pulse(**shape, site=site)
    )
    expected = exact_advance(compartment, shape, strength)
    assert response(0.6, strength).first_order == pytest.approx(expected, abs=1e-8)


def test_a_site_that_is_unclear_is_refused():
    filtered = pl.Model("v' = 2 - v + s; s' = i - s; i = 0\nwhen v >= 1: v = 0", input="i")
    with pytest.raises(pl.InputError, match="Give that voltage as the site"):
        pl.CellResponse(filtered, pl.Pulse())
    with pytest.raises(pl.InputError, match="how current enters 'v'"):
        pl.CellResponse(filtered, pl.Pulse(duration=1, site="v"))
    with pytest.raises(pl.InputError, match="unknown site 'dendrite'"):
        pl.CellResponse(filtered, pl.Pulse(site="dendrite"))
    advance = pl.CellResponse(filtered, pl.Pulse(site="v"))(0.5, 0.1).first_order
    assert advance == pytest.approx(0.5 - np.log2(2**0.5 - 0.1))


def test_synapses_at_several_sites_of_one_cell(tmp_path):
    text = "vs'=-vs+0.5*(vd-vs)+i_s\nvd'=-2*vd+0.5*(vs-vd)+i_d\npar i_s=0,i_d=0\ndone"
    (tmp_path / "cell.ode").write_text(text)
    (tmp_path / "circuit.toml").write_text("""
        synapses = [
          { from = "A", to = "B", strength = 0.3, electrical = true, site = "vd" },
          { from = "A", to = "B", strength = 0.2, electrical = true, site = "i_s", source_site = "vd" },
          { from="A", to="B", strength=0.7, equations = "s'=v_pre-v_post-s", site="i_d", reversal=3 },
        ]
        [cells]
        A = { model = "cell.ode", set = { i_s = 1, vd = 2 } }
        B = { model = "cell.ode" }
    """)

    def rates(_, x):
        a_s, a_d, b_s, b_d, s = x
        return [
            -a_s + 0.5 * (a_d - a_s) + 1,
            -2 * a_d + 0.5 * (a_s - a_d),
            -b_s + 0.5 * (b_d - b_s) + 0.2 * (a_d - b_s),
            -2 * b_d + 0.5 * (b_s - b_d) + 0.3 * (a_d - b_d) + 0.7 * s * (3 - b_d),
            a_s - b_d - s,
        ]

    expected = solve_ivp(rates, (0, 2), [0, 2, 0, 0, 0], rtol=1e-11, atol=1e-12).y[2:4, -1]
    with pytest.warns(UserWarning, match="acts on 'B' alone"):
        run = pl.simulate(pl.read_circuit(tmp_path / "circuit.toml"), until=2)
    assert_allclose(list(run["B"].final.values()), expected, rtol=1e-7)


def test_a_dendritic_synapse_locks_where_its_response_says():
    period = pl.limit_cycle(cell := pl.Model(TWO_COMPARTMENTS, input="i_s")).period
    drive = pl.Pacemaker(period * (1 - exact_advance(1, {}, -3, phase=0.3)))
    synapse = pl.Synapse("P", "B", strength=-3, site="vd")
    states = pl.lock(pl.Circuit({"P": drive, "B": cell}, [synapse]))
    phases = [state.intrinsic_phase.get("B") for state in states if state.full]
    assert pytest.approx(0.3, abs=1e-6) in phases


@pytest.fixture(scope="module")
def morris_lecar():
    return pl.limit_cycle(pl.builtin("morris-lecar"))


def morris_lecar_rates(_, x, current):
    v, w = x
    calcium = 4 * (1 + np.tanh((v + 1.2) / 18)) / 2 * (v - 120)
    opening = (1 + np.tanh((v - 12) / 17.4)) / 2 - w
    return [
        (42.2 + current - 2 * (v + 60) - 8 * w * (v + 84) - calcium) / 20,
        0.067 * np.cosh((v - 12) / 34.8) * opening,
    ]


def next_spike(cycle, phase, kick=0, current=0):
    """The time of the first upward crossing after an input, whose current lasts 0.05 ms."""

    def crossing(_, x, current):
        return x[0]

    crossing.direction = 1
    state, time = [0, cycle.state["w"]], 0
    for length, applied in ((phase * cycle.period, 0), (0.05, current), (200, 0)):
        run = solve_ivp(
            morris_lecar_rates,
            (time, time + length),
            state,
            "DOP853",
            events=crossing,
            args=(applied,),
            rtol=1e-11,
            atol=1e-12,
        )
        state, time, kick = run.y[:, -1] + [kick, 0], time + length, 0
    return run.t_events[0][0]


@pytest.mark.parametrize(("phase", "size"), [(0.103, 1), (0.11, 10)])
def test_the_falling_side_of_a_spike_is_not_a_new_one(morris_lecar, phase, size):
    cycle, current = morris_lecar, size * 20 / 0.05
    assert -size < cycle.at(phase)["v"] < 0
    kicked = pl.CellResponse(cycle, pl.Pulse())(phase, size).first_order
    assert kicked == pytest.approx(1 - next_spike(cycle, phase, size) / cycle.period, abs=1e-7)
    pulsed = pl.CellResponse(cycle, pl.Pulse(duration=0.05))(phase, current).first_order
    expected = 1 - next_spike(cycle, phase, current=current) / cycle.period
    assert pulsed == pytest.approx(expected, abs=1e-7)
    repeated = pl.FunctionalResponse(cycle.model, pl.Pulse())(phase, size).first_order
    assert repeated == pytest.approx(kicked, abs=1e-5)


def test_a_train_of_kicks_locks_on_the_falling_side(morris_lecar):
    """A kick leaves nothing to the next cycle, so the lock lies where one gives the period."""
    period = next_spike(morris_lecar, 0.108, 20)
    driven = pl.entrain(
        morris_lecar.model, frequencies=[1 / period], amplitude=20, pulse=pl.Pulse()
    )
    assert (driven.spikes.item(), driven.cycles.item()) == (1, 1)
    assert driven.phase.item() == pytest.approx(1 - 0.108 * morris_lecar.period / period, abs=1e-4)


def test_a_varied_reversal_keeps_the_rule_where_it_excites(morris_lecar):
    inhibited = pl.CellResponse(morris_lecar, pl.Pulse(duration=0.05, reversal=-80))
    excited = inhibited.with_values({"pulse.reversal": 50})
    sampled = Family(inhibited, {"pulse.reversal": np.array([-80.0, 50])}).sample(0.103, 10, None)
    expected = [response(0.103, 10).first_order for response in (inhibited, excited)]
    assert_allclose(sampled.values[0], expected, atol=1e-9)
    assert abs(expected[1]) < 0.01


def test_a_spike_that_is_cut_in_two_is_pointed_out(morris_lecar):
    response = pl.CellResponse(morris_lecar, pl.Pulse())
    with pytest.warns(UserWarning, match="mid-spike"):
        response(0, -1)
    assert "mid-spike" in repr(pl.tabulate(response, phases=[0, 0.5], strengths=-1))


def test_a_kick_after_the_trough_still_fires_at_once(morris_lecar):
    advance = pl.CellResponse(morris_lecar, pl.Pulse())(0.4, [50, 150]).first_order
    assert_allclose(advance, 0.6, atol=1e-9)


@pytest.mark.parametrize("delay", [0, 0.01, 30])
def test_in_a_circuit_the_falling_side_sets_off_no_synapse(morris_lecar, delay):
    cycle, period = morris_lecar, morris_lecar.period
    cells = {
        "P": pl.Pacemaker(10 * period).with_values(phase=1 - 0.1103),
        "A": cycle.model.with_values(cycle.state),
        "count": pl.Model("v' = 0", threshold=100),
    }
    synapses = [pl.Synapse("P", "A", strength=1), pl.Synapse("A", "count", strength=1, delay=delay)]
    run = pl.simulate(pl.Circuit(cells, synapses), until=2.5 * period)
    assert_allclose(run["A"].spikes, [period, period + next_spike(cycle, 0.103, 1)], rtol=1e-7)
    assert run["count"].final["v"] == 2


BURST_RULE = pl.BurstPlasticity(
    utilisation=1, tau_depletion=0.4, tau_facilitation=1, tau_recovery=2, tau_relaxation=1
)
LEAKY = pl.Model("v' = 2 - v\nwhen v >= 1: v = 0")


@pytest.mark.parametrize("length", [{"burst": 0.2}, {"duty": 0.25}])
def test_a_pacemakers_burst_depletes_its_synapse(length):
    synapse = pl.Synapse("P", "B", strength=-0.3, plasticity=BURST_RULE)
    circuit = pl.Circuit({"P": pl.Pacemaker(0.8, **length), "B": LEAKY}, [synapse])
    depleted, unrecovered = np.exp(-0.2 / 0.4), np.exp(-0.6 / 2)
    kick = -0.3 * (1 - unrecovered) / (1 - depleted * unrecovered)
    # From 2 - v = 2*exp(-t) before the kick, and 2 - v = 1 at the next spike.
    wait = np.log((np.exp(0.8) - 2) / -kick)
    (state,) = (x for x in pl.lock(circuit) if x.full and x.spikes == {"P": 1, "B": 1})
    assert state.strength["B"] == pytest.approx(kick)
    assert state.full.lag["B"] == pytest.approx(1 - wait / 0.8)
    assert state.full.burst["P"] == pytest.approx(0.2)


def test_a_pacemakers_burst_is_checked_and_can_be_changed():
    for wrong in ({"burst": 2}, {"duty": 0}, {"duty": 1}, {"burst": 1, "duty": 0.5}):
        with pytest.raises(pl.InputError, match="pacemaker"):
            pl.Pacemaker(2, **wrong)
    with pytest.raises(pl.InputError, match="burst must lie between"):
        pl.Pacemaker(2, burst=1).with_values(period=0.5)
    with pytest.raises(pl.InputError, match="period must be above 0"):
        pl.Pacemaker(2).with_values(period=-1)
    assert pl.limit_cycle(pl.Pacemaker(2, duty=0.3).with_values(period=5)).burst == pytest.approx(
        1.5
    )


def table(**options):
    return pl.ResponseTable(
        period=1, phase=[0, 1], strength=[-1], first_order=[[0, -0.2]], **options
    )


@pytest.mark.parametrize("source", [pl.Pacemaker(1), LEAKY, table()])
def test_a_rule_of_bursts_needs_one(source):
    synapse = pl.Synapse("A", "B", strength=-0.1, plasticity=BURST_RULE)
    circuit = pl.Circuit({"A": source, "B": LEAKY}, [synapse])
    calls = [pl.lock, pl.pair_map, pl.event_map]
    if isinstance(source, pl.Model):
        calls.append(lambda x: pl.simulate(x, until=1))
    for call in calls:
        with pytest.raises(pl.InputError, match="takes no time"):
            call(circuit)


@pytest.mark.parametrize(
    ("response", "shape", "refused"),
    [
        (table(), {"reversal": -80}, "reversal"),
        (table(), {"duration": 2}, "duration"),
        (table(), {"decay": 2}, "decay"),
        (table(), {"site": "vd"}, "site"),
        (table(duration=2), {"duration": 2, "reversal": -80}, "reversal"),
        (table(duration=2), {"duration": 2, "kinetic": (1, 2)}, "kinetic"),
    ],
)
def test_a_measured_response_cannot_be_given_another_pulse(response, shape, refused):
    synapse = pl.Synapse("A", "B", strength=1, pulse=pl.Pulse(**shape))
    with pytest.raises(pl.InputError, match=f"'{refused}' cannot act"):
        pl.Circuit({"A": LEAKY, "B": response}, [synapse])


def test_a_simulated_table_remembers_its_pulse(morris_lecar, tmp_path):
    pulse = pl.Pulse(duration=2, reversal=-80)
    measured = pl.tabulate(pl.CellResponse(morris_lecar, pulse), phases=[0, 1], strengths=[0.1])
    tables = [measured]
    for path in (tmp_path / "table.csv", tmp_path / "table.nc"):
        pl.write_response(measured, path)
        tables.append(pl.read_response(path))
    for cell in tables:
        circuit = pl.Circuit({"A": cell}, [pl.Synapse("A", "A", strength=0.1, pulse=pulse)])
        with pytest.raises(pl.InputError, match="measured with another pulse"):
            circuit.with_values({"aa.reversal": 0})


def test_a_reversal_that_only_chooses_the_duration_says_so():
    synapse = pl.Synapse("P", "B", strength=1, pulse=pl.Pulse(reversal=-80))
    cell = pl.ResponseTable(period=1, phase=[0, 1], strength=1, duration=0.2, first_order=[0, -0.2])
    with pytest.warns(UserWarning, match="Its value cannot act"):
        pl.pair_map(pl.Circuit({"P": pl.Pacemaker(1.1, burst=0.2), "B": cell}, [synapse]))


def test_formulas_may_share_their_parameters_with_a_warning():
    with pytest.warns(UserWarning, match="'tau'"):
        pl.Profile("1 - exp(-period)", parameters={"tau": 1})
    with pytest.warns(UserWarning, match="'a'"):
        pl.ResponseFormula("phase", period=1, parameters={"a": 1})


def test_values_that_nothing_reads_are_refused():
    rule, junctions = pl.Depression(factor=0.5, tau_recovery=3), {"strength": 1, "electrical": True}
    for call, message in (
        (
            lambda: pl.fit_plasticity(rule, periods=[1, 2, 3], strengths=[1, 2, 3], burst=0.5),
            "burst",
        ),
        (
            lambda: pl.lock(pl.motif("half-centre", LEAKY, **junctions), functional=True),
            "Leave out",
        ),
        (lambda: pl.Synapse("A", "B", strength=1, source_site="v"), "source_site"),
        (lambda: pl.timescales(pl.builtin("morris-lecar"), groups=3), "groups"),
        (
            lambda: pl.entrain(table(), frequencies=[1], amplitude=-1, pulse=pl.Pulse(site="v")),
            "site",
        ),
    ):
        with pytest.raises(pl.InputError, match=message):
            call()


def test_a_name_that_means_two_values_cannot_be_set():
    rule = pl.Profile("exp(-decay/period)", parameters={"decay": 1})
    synapse = pl.Synapse("A", "B", strength=1, pulse=pl.Pulse(decay=2), plasticity=rule)
    with pytest.raises(pl.InputError, match="Rename"):
        synapse.with_values(decay=3)


@dataclass(frozen=True, kw_only=True)
class Boost(pl.Plasticity):
    """Each onset adds `step` to a variable that decays."""

    step: float = parameter()
    tau: float = parameter(nonzero=True, time=True)

    def dynamics(self):
        left, level, step = exp(-PERIOD / symbol("tau")), symbol("level"), symbol("step")
        return Dynamics(
            level,
            advance={"level": 0.5 + (level - 0.5 + step) * left},
            steady={"level": 0.5 + step * left / (1 - left)},
        )


def test_a_rule_that_leaves_its_range_is_refused():
    synapse = pl.Synapse("A", "B", strength=-0.1, plasticity=Boost(step=1, tau=2))
    circuit = pl.Circuit({"A": LEAKY, "B": LEAKY}, [synapse])
    for call in (pl.lock, lambda x: pl.simulate(x, until=1)):
        with pytest.raises(pl.InputError, match=r"variable 'level' of Boost.* from 0 to 1"):
            call(circuit)
    sound = dataclasses.replace(synapse, plasticity=Boost(step=0, tau=2))
    with pytest.raises(pl.InputError, match="from 0 to 1"):
        pl.branches(pl.pair_map(pl.Circuit(circuit.cells, [sound])), {"ab.step": (0, 1)})
