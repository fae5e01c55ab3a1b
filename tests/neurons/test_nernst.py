"""The variable Nernst potential in single cells and lattices, after Meier (2016).

Long numbers are reference values (see references.py) for its Morris-Lecar, Hodgkin-Huxley,
Traub-Miles and FitzHugh-Nagumo cells.
"""

import networkx
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from pytest import approx
from scipy.integrate import solve_ivp

from maps import ComputationError, InputError, tabulate
from maps.codegen.compiled import compute
from neurons import (
    BlowUpError,
    CellResponse,
    Circuit,
    Model,
    Pulse,
    Synapse,
    builtin,
    dale_lattice,
    equilibria,
    frequency_map,
    limit_cycle,
    loss_of_rest,
    motif,
    nernst_shift,
    simulate,
    vulnerable_windows,
    weak_coupling,
)
from neurons.plotting import plot_frequency_map, plot_windows
from tissue_references import morris_lecar, traub_miles

ML, HH, TM = map(builtin, ("morris-lecar-bistable", "hodgkin-huxley", "traub-miles"))
FHN = builtin("fitzhugh-nagumo")


def rates(model, **state):
    return compute(list(model.equations.rates.values()), {**model.parameters, **state})


def outputs(model, **state):
    formulas = model.equations.outputs
    return dict(
        zip(formulas, compute(list(formulas.values()), {**model.parameters, **state}), strict=True)
    )


@given(st.floats(-20, 110), st.floats(0, 1), st.floats(0, 1), st.floats(-0.9, 2))
def test_the_shift_moves_every_reversal(v, n, h, alpha):
    cell, v = TM.with_values(alpha=alpha), v + 1e-3 * np.pi
    assert_allclose(rates(cell, v=v, n=n, h=h), traub_miles(v, n, h, 0.37, alpha), 1e-7, 1e-9)
    assert_allclose(rates(ML, v=v - 50, w=n), morris_lecar(v - 50, n, 0), 1e-9, 1e-9)


def test_outputs_add_up_to_the_membrane_current():
    state = {"v": 30.0, "n": 0.5, "m": 0.4, "h": 0.3}
    cell = HH.with_values(alpha=0.2, v_0=20, c_m=2)
    formulas = outputs(cell, **state)
    assert [formulas[f"conductance_{x}"] for x in ("l", "k", "na")] == approx([0.3, 2.25, 2.304])
    assert formulas["current_k"] == approx(2.25 * (30 + 12 + 2))
    current = -2 * rates(cell, **state)[0]
    assert sum(formulas[f"current_{x}"] for x in ("l", "k", "na")) == approx(current)
    assert (1 - formulas["zeta"]) * formulas["conductance"] * (30 - formulas["reversal"]) == approx(
        current
    )


@pytest.mark.parametrize(
    "rate",
    [
        "(i - g*(v - e) - 2*m*(v + 80))/c",
        "(g*(e - v) + i + m*(-80 - v)*2)*(1/c)",
        "-(ionic - i)/c; ionic = leak + other; leak = g*(v - e); other = 2*m*(80 + v)",
        "i/c - g/c*(v - e) - (m + m)*(v + 80)/c",
        "(i - g*v + g*e - 2*m*(v + 80))/c",
        "(i - g*max(v - e, 0) - 2*m*(v + 80))/c",
        "(i - g*(v - e)*heav(v + 90) - 2*m*(v + 80))/c",
    ],
)
def test_the_conductance_is_found_however_it_is_written(rate):
    cell = Model(f"v' = {rate}; m = 1/(1 + exp(-v/10)); i = 1, g = 0.5, e = -60, c = 4")
    shifted, total = nernst_shift(cell, alpha=0.3, v_0=5), 0.5 + 2 / (1 + np.e)
    assert outputs(shifted, v=-10)["conductance"] == approx(total)
    assert rates(shifted, v=-10) - rates(cell, v=-10) == approx(0.3 * total * 15 / 4)


def test_a_conductance_that_cannot_be_read_is_named():
    cell = Model("v' = (i - leak*(v + 60) + exp(v/2))/c_m; leak = 2*g; i = 0, g = 1, c_m = 4")
    with pytest.raises(InputError, match=r"the term exp\(v/2\).*conductance="):
        nernst_shift(cell)
    shifted = nernst_shift(cell, alpha=0.5, conductance="leak")
    for variant in (shifted, nernst_shift(shifted)):
        assert rates(variant, v=-10) - rates(cell, v=-10) == approx(0.5 * 2 * 10 / 4)


def test_a_second_compartment_is_no_channel():
    cell = Model("v' = i - g*(v + 60) - 3*(v - d); d' = v - d; i = 0, g = 2")
    with pytest.warns(UserWarning, match="two compartments"):
        assert outputs(nernst_shift(cell), v=0, d=0)["conductance"] == 2


def test_names_that_clash_take_a_prefix():
    cell = Model("v' = i - alpha*v; i = 0, alpha = 2")
    with pytest.raises(InputError, match="prefix"):
        nernst_shift(cell)
    assert rates(nernst_shift(cell, alpha=0.5, prefix="n_"), v=1) == approx(-3)


def test_a_shift_replaces_an_earlier_one_and_prints_as_a_model():
    driven = nernst_shift(TM.with_values(alpha=0.3, g_k=15), d_alpha=0.1, tau_alpha=50)
    assert (driven.initial["alpha"], driven.parameters["v_0"]) == (0.3, 4)
    state = {"v": 20.0, "n": 0.2, "h": 0.5}
    expected = rates(TM.with_values(alpha=0.3, g_k=15), **state)
    assert rates(nernst_shift(driven), **state) == approx(expected)
    assert rates(Model(str(driven)).with_values(g_k=15), alpha=0.3, **state)[:3] == approx(expected)


def test_alpha_stays_above_minus_one():
    for attempt in (
        lambda: builtin("hodgkin-huxley", alpha=-1),
        lambda: nernst_shift(builtin("morris-lecar"), alpha=-1.5),
        lambda: nernst_shift(TM, alpha=-1, d_alpha=0, tau_alpha=1),
        lambda: frequency_map(TM, {"alpha": [-1, 0]}),
    ):
        with pytest.raises(InputError, match="must be above -1"):
            attempt()
    driven = nernst_shift(TM.with_values(i_app=5), d_alpha=-0.6, tau_alpha=1e4)
    with pytest.raises(ComputationError, match=r"spikes drove alpha to -1\.19"):
        simulate(driven, until=40, samples=2)


def test_equilibria():
    (rest,), (driven,) = (equilibria(ML.with_values(alpha=0, i_app=x)) for x in (0, 95))
    assert rest.state["v"] == approx(-60.82877, abs=1e-4)
    assert rest.eigenvalues[0] == approx(-0.08205 + 0.01602j, abs=1e-4)
    assert driven.eigenvalues[0] == approx(0.02103 + 0.07008j, abs=1e-4)
    assert equilibria(ML)[0].state["v"] == approx(-19.5585, abs=0.01)
    assert equilibria(HH)[0].state["v"] == approx(0.04621, abs=1e-3)
    assert equilibria(HH.with_values(alpha=0.1, v_0=20))[0].state["v"] == approx(1.19147, abs=1e-3)


@pytest.mark.parametrize(
    ("cell", "name", "start", "until", "expected", "within"),
    [
        (ML.with_values(alpha=0), "i_app", 0, 120, 88.5697, 1e-3),
        (ML.with_values(alpha=0), "i_app", 250, 120, 190.7161, 1e-3),
        (ML, "alpha", 0.9, 1.2, 1.01578, 1e-4),
        (ML, "alpha", 2, 1.2, 1.51196, 1e-4),
        (ML, "v_0", 5, 10, 6.5045, 1e-3),
        (ML, "v_0", 20, 10, 16.8540, 1e-3),
        (HH, "i_app", 0, 20, 8.4105, 1e-3),
        (FHN, "alpha", 0, 0.2, 0.122826, 1e-5),
    ],
)
def test_hopf_points(cell, name, start, until, expected, within):
    loss = loss_of_rest(cell.with_values({name: start}), name, until)
    assert (loss.kind, loss.value) == ("hopf", approx(expected, abs=within))


def test_the_bistable_cycle():
    cycle, phases = limit_cycle(ML), np.linspace(0, 1, 4001)
    path = cycle.at(phases)
    assert cycle.period == approx(113.174, abs=0.01)
    assert [path["v"].min(), path["v"].max()] == approx([-29.044, 9.020], abs=0.01)
    nearest = np.argmin(np.hypot((path["v"] + 22.9764) / 38, (path["w"] - 0.177) / 0.22))
    assert phases[nearest] - phases[np.argmax(path["v"])] == approx(0.495, abs=2e-3)


@pytest.mark.parametrize(("alpha", "lasts"), [(0.7, False), (1, True)])
def test_a_pulse_from_rest(alpha, lasts):
    cell = ML.with_values(alpha=alpha)
    during = simulate(cell.with_values(equilibria(cell)[0].state, i_app=80), until=5)
    spikes = [*during.spikes, *simulate(cell.with_values(during.final), until=3000).spikes]
    assert spikes[-1] > 2880 if lasts else len(spikes) == 1


@pytest.mark.parametrize(
    ("jump", "first", "last"), [(0.05, 102.73, 89.41), (-0.05, 121.79, 133.80)]
)
def test_a_shift_that_spikes_drive(jump, first, last):
    cell = nernst_shift(TM, d_alpha=jump, tau_alpha=200)
    intervals = np.diff(simulate(cell, until=4000).spikes)
    assert intervals[[0, -1]] == approx([first, last], abs=0.05)


def test_a_reset_drives_the_shift_too():
    cell = Model("v' = i - v; i = 2; when v >= 1: v = 0")
    run = simulate(nernst_shift(cell, d_alpha=0.5, tau_alpha=1e12), until=2)
    assert run.spikes[:2] == approx(np.cumsum([np.log(2), np.log(4) / 1.5]))


def test_frequency_maps():
    result = frequency_map(ML, {"alpha": [0.7, 1, 1.25], "v_0": [6.2, 6.4, 10]})
    periods = 1 / result.frequency[[1, 1, 1, 2], [0, 1, 2, 0]]
    assert periods == approx([113.174, 105.059, 76.366, 66.072], abs=0.01)
    assert result.frequency[0, 0] == 0
    assert plot_frequency_map(result).get_xlabel() == "alpha"
    squid = frequency_map(HH.with_values(i_app=10, v_0=20), {"alpha": [0, 0.1]})
    assert 1 / squid.frequency == approx([14.3354, 14.6988], abs=1e-3)


def test_a_cycle_beside_the_rest_is_found():
    resting = ML.with_values(equilibria(ML)[0].state)
    assert 1 / frequency_map(resting, {"i_app": [0]}).frequency == approx([113.174], abs=0.01)


def test_the_small_cycle_explodes():
    result = frequency_map(FHN, {"alpha": [0.12, 0.12663, 0.12667, 0.1272]})
    assert result.spiking.tolist() == [False, False, True, True]
    assert (result.frequency > 0).tolist() == [False, True, True, True]
    assert 1 / result.frequency[-1] == approx(23.259, abs=0.01)


def test_frequencies_against_closed_forms():
    currents = np.array([0.01, 1, 4])
    result = frequency_map(builtin("qif"), {"i_app": [-1, *currents]}).frequency
    root = np.sqrt(currents)
    assert_allclose(result, [0, *(root / (np.arctan(7 / root) + np.arctan(8 / root)))], rtol=1e-7)
    hopf = Model("v' = (r - v^2 - w^2)*v - 2*w; w' = (r - v^2 - w^2)*w + 2*v; r = 1", threshold=0.5)
    result = frequency_map(hopf, {"r": [-0.01, 0.01, 1]})
    assert_allclose(result.frequency, [0, 1 / np.pi, 1 / np.pi], rtol=1e-5)
    assert result.spiking.tolist() == [False, False, True]


def test_a_cell_that_reaches_its_reset_in_one_step_is_not_at_rest():
    ramp = Model("v' = i; i = 1; when v >= 1: v = 0")
    assert frequency_map(ramp, {"i": [0, 0.5, 3]}).frequency == approx([0, 0.5, 3])


def test_the_frequency_of_a_phase_that_turns():
    theta = Model("x' = 1 - cos(x) + (1 + cos(x))*i; i = 1")
    result = frequency_map(theta, {"i": [-0.1, 0.25, 1]})
    assert result.frequency == approx([0, 0.5 / np.pi, 1 / np.pi])


def test_a_point_without_a_frequency_has_a_reason():
    result = frequency_map(Model("v' = a*v^2 - v; a = 0; v(0) = 1"), {"a": [0, 2]})
    assert (result.frequency[0], result.reason[1]) == (0, "the run blows up")
    lorenz = Model("x' = 10*(y - x); y' = x*(r - z) - y; z' = x*y - 8*z/3; r = 28; x(0) = 1")
    assert "irregular" in frequency_map(lorenz, {"r": [28]}).reason[0]


@pytest.mark.parametrize(
    ("v_0", "expected"),
    [(6.2, [[20, 0.2759, 0.4434], [80, 0.2413, 0.2712]]), (6.4, [[20, 0.3789, 0.4621]])],
)
def test_vulnerable_windows(v_0, expected):
    windows = vulnerable_windows(ML.with_values(v_0=v_0), Pulse(duration=5), strength=[20, 80])
    rows = np.transpose(
        [windows.strength, windows.start - windows.peak, windows.end - windows.peak]
    )
    assert_allclose(rows, expected, atol=1e-3)


def test_a_window_through_phase_zero_against_its_closed_form():
    # Circles: rest inside radius 1/2, a cycle at 1. A kick of -k stops it where |z - k| < 1/2.
    growth = "g = (v^2 + w^2 - 0.25)*(1 - v^2 - w^2); v(0) = 1"
    cell = Model(f"v' = g*v - w; w' = g*w + v; {growth}", threshold=0.95)
    windows = vulnerable_windows(cell, Pulse(), strength=[-2, -1, 0.1], size=50)
    half, peak = np.arccos(7 / 8) / (2 * np.pi), np.arccos(0.95) / (2 * np.pi)
    assert windows.strength.tolist() == [-1]
    assert [*windows.start, *windows.end, windows.peak] == approx(
        [1 + peak - half, peak + half, peak], abs=2e-6
    )
    assert windows.arc()["w"][[0, 50, -1]] == approx([-(15**0.5) / 8, 0, 15**0.5 / 8], abs=1e-4)
    assert len(plot_windows(windows).lines) == 3


def test_windows_are_the_marked_points_of_a_response():
    pulse, phases = Pulse(duration=5), np.linspace(0, 1, 41)
    windows = vulnerable_windows(ML, pulse, strength=20)
    table = tabulate(CellResponse(windows.cycle, pulse), phases=phases, strengths=[20])
    inside = (phases > windows.start) & (phases < windows.end)
    assert (np.isnan(table(phases, 20).first_order) == inside).all()
    assert plot_windows(windows, table).patches[0].get_x() == windows.start[0]


def test_three_cells_with_a_negative_sender():
    cells = {
        name: TM.with_values(i_app=0.37 + x) for name, x in zip("123", (0, 0.1, 0.2), strict=True)
    }
    graph = networkx.complete_graph(cells)
    networkx.set_node_attributes(graph, cells, "cell")
    networkx.set_node_attributes(graph, {"3": True}, "inhibitory")
    circuit = dale_lattice(graph, TM, strength=0.02, inhibitory_strength=-0.01, inhibitory_share=0)
    thirds = [cell.spikes[2] for cell in simulate(circuit, until=300).cells.values()]
    assert thirds == approx([234.36, 216.73, 194.82], abs=0.05)


def test_each_sender_has_one_sign():
    graph = networkx.grid_2d_graph(20, 20)
    circuit = dale_lattice(
        graph, TM, inhibitory_cell=HH, strength=0.1, inhibitory_share=0.2, seed=3
    )
    assert len(circuit.synapses) == 2 * graph.number_of_edges()
    for synapse in circuit.synapses.values():
        assert synapse.strength == (-0.1 if circuit.cells[synapse.source] is HH else 0.1)
    assert sum(cell is HH for cell in circuit.cells.values()) == approx(80, abs=3 * 8)


def test_a_lattice_that_diverges_says_so():
    cells = [Model(f"v' = i - v; i = {i}") for i in (0, 1)]
    graph = networkx.path_graph(2)
    networkx.set_node_attributes(graph, dict(enumerate(cells)), "cell")
    stable = simulate(dale_lattice(graph, cells[0], strength=0.25, inhibitory_share=1), until=60)
    assert stable["1"].final["v"] - stable["0"].final["v"] == approx(1 / (1 - 2 * 0.25))
    with pytest.raises(BlowUpError, match=r"diverged.*negative strength"):
        simulate(dale_lattice(graph, cells[0], strength=1, inhibitory_share=1), until=1000)


def test_weak_coupling_with_a_negative_strength():
    cell = builtin("morris-lecar")
    weak = weak_coupling(motif("half-centre", cell, strength=-0.005, electrical=True), size=64)
    states = {state.name: state for state in weak.states}
    assert (states["synchrony"].stable, states["anti-phase"].stable) == (False, True)
    edges = [Synapse(a, b, strength=-0.005, electrical=True) for a, b in ("AB", "BA")]
    run = simulate(Circuit({"A": cell, "B": cell.with_values(v=-20)}, edges), until=4e4)
    period = run["A"].spikes[-1] - run["A"].spikes[-2]
    assert (run["B"].spikes[-1] - run["A"].spikes[-1]) / period % 1 == approx(0.5, abs=1e-3)
    free = limit_cycle(cell).period
    assert states["anti-phase"].period - free == approx(period - free, rel=0.05)


def test_the_reference_cell_agrees_with_scipy():
    def crossing(t, y):
        return y[0] - 40

    crossing.direction = 1
    start = list(TM.initial.values())
    solved = solve_ivp(
        lambda t, y: traub_miles(*y, 0.37, 0.15),
        (0, 120),
        start,
        "LSODA",
        events=crossing,
        rtol=1e-9,
        atol=1e-11,
    )
    assert simulate(TM.with_values(alpha=0.15), until=120).spikes == approx(
        solved.t_events[0], abs=1e-4
    )
