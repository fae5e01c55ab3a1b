"""A quick example of every public type of result, by the name of the type."""

import dataclasses
from functools import cache

import numpy as np

import pulselock as pl

LOGISTIC = pl.FormulaMap({"x": "r*x*(1 - x)"}, parameters={"r": 3.2}, within={"x": (0, 1)})
HENON = pl.FormulaMap(
    {"x": "1 - a*x^2 + y", "y": "b*x"},
    parameters={"a": 1.4, "b": 0.3},
    within={"x": (-4, 4), "y": (-2, 2)},
)
PRC = pl.ResponseFormula("-strength*sin(pi*phase)^2", period=100)
PAIR = pl.PairMap(PRC, PRC, ab=0.2, ba=0.21)
CELL = pl.builtin("morris-lecar")
BISTABLE = pl.builtin("morris-lecar-bistable")
RELAXATION = pl.Model("v' = v - v^3/3 - w; w' = 0.01*v; v(0) = 2")
CIRCLE = "x' = x*(1 - x^2 - w^2) - w; w' = w*(1 - x^2 - w^2) + x; y' = 0.01*(x^2 - y); x(0) = 1"
CABLE = pl.Tissue(BISTABLE, nodes=9, spacing=0.1, diffusion=0.01, step=0.1)
PHASES = np.linspace(0, 1, 12)
NOISE = np.random.default_rng(0).normal(size=30_000)
TRAIN = np.concatenate([100 * burst + 5 * np.arange(4) + NOISE[burst] for burst in range(30)])


@cache
def locking():
    """Three states, two of them stable."""
    return pl.lock(pl.read_circuit("qif-pair"))


@cache
def burster():
    return pl.Burster(pl.builtin("latulippe"), "z", inputs=(-2, 2))


@cache
def first_return():
    return pl.first_return(pl.builtin("butera", g_syn=3.08), {"h": np.linspace(0.26, 0.3, 20)})


@cache
def diagram():
    return pl.branches(pl.freeze(RELAXATION, "w"), {"w": (-1, 1)}, cycles=False)


def measured():
    advance = 0.3 * np.sin(np.pi * PHASES) ** 2
    errors = {"first_order": np.full(len(PHASES), 0.01)}
    return pl.smooth_response(period=100, phase=PHASES, first_order=-advance, errors=errors)


def uncertainty():
    pacemaker = pl.ResponseFormula("0", period=110)
    return pl.locking_uncertainty(pl.PairMap(measured(), pacemaker, ab=None, ba=1), draws=20)


def pulse_estimate():
    phases = np.linspace(0.02, 0.98, 40)
    cycles = 100 + NOISE[:200]
    cycles[2::5] += 20 * phases**2
    spikes = np.cumsum([0, *cycles])
    return pl.estimate_response(spikes, spikes[2:-1:5] + 100 * phases)


def regression():
    time = np.arange(len(NOISE), dtype=float)
    phase = np.cumsum(0.01 + 0.001 * NOISE)
    spikes = np.interp(np.arange(1, 290), phase, time) + 0.1 * NOISE[:289]
    return pl.regress_response(spikes, pl.Trace(time, NOISE))


def weak():
    return pl.weak_coupling(pl.motif("half-centre", CELL, strength=0.01, electrical=True))


def noisy_lags():
    circuit = pl.motif("half-centre", CELL, strength=0.05, pulse=pl.Pulse(reversal=-80))
    return pl.lag_distribution(pl.event_map(circuit), jitter=0.05, cycles=500)


def folded():
    model = pl.Model("x' = x^2 - y; y' = z - 1.2*x; z' = -0.1")
    return pl.folded_singularities(model, "x", within=dict.fromkeys("xyz", (-1, 1)))[0]


def solutions():
    return pl.parameters_for_rhythm(PAIR, {"ab.strength": (0.1, 0.3)}, lag=0.45)


def fit():
    guess = pl.Depression(factor=0.5, tau_recovery=100)
    periods, strengths = [50, 100, 200, 400, 900], [0.106, 0.181, 0.272, 0.356, 0.396]
    return pl.fit_plasticity(guess, periods=periods, strengths=strengths)


def spectra():
    intervals, currents = 130 + 5 * NOISE[:128], np.linspace(41, 46, 6)
    return pl.compare_spectra(
        CELL, intervals, {"phi_w": [0.06, 0.07]}, currents=currents, scales=[8, 16, 32]
    )


def plane():
    cell = pl.Model(f"{CIRCLE}; z' = 0.01*(y/2 - z)")
    return pl.AveragedField(cell, {"y": (0, 1), "z": (0, 0.9)}).plane(size=4)


def rhythm():
    names = [field.name for field in dataclasses.fields(pl.Rhythm)]
    return pl.Rhythm(**{name: getattr(locking()[0], name) for name in names})


SAMPLES = {
    "Activity": lambda: pl.simulate(CELL, until=400, samples=9),
    "Adjoint": lambda: pl.adjoint(CELL, PHASES),
    "Attractor": lambda: sample("Basins").attractors[0],
    "AveragedPlane": plane,
    "Basin": lambda: sample("Basins")[0],
    "Basins": lambda: pl.basins(HENON.with_values({"a": 0.5}), {"y": [0, 0.1, 0.2]}, size=8),
    "Bifurcation": lambda: diagram().bifurcations[0],
    "BifurcationCrossing": lambda: pl.BifurcationCrossing(1.5, "fold", {"w": 2 / 3}),
    "BifurcationDiagram": diagram,
    "Branch": lambda: sample("Branches")[0],
    "Branches": lambda: pl.branches(LOGISTIC, {"r": (2.5, 3.2)}),
    "Burst": lambda: sample("Activity").bursts[0],
    "BurstEstimate": lambda: pl.BurstEstimate(12, 300.5, 2000.0),
    "Bursts": lambda: pl.find_bursts(sample("Spikes"), burst_gap=20),
    "CheckedState": lambda: locking()[0],
    "CircuitActivity": lambda: locking().simulate(locking()[0], samples=9),
    "CircuitResponse": lambda: locking().response(
        locking()[0], "A", strengths=[-1, 0], phases=[0.2, 0.4, 0.6]
    ),
    "Fit": lambda: pl.fit(locking().circuit, {"ba.strength": (-6, -5)}, {"period": 4.9}),
    "LagPaths": lambda: pl.lock(
        pl.motif("all-to-all", pl.builtin("qif"), strength=-1), starts=4
    ).lag_paths(size=3),
    "RhythmRegion": lambda: pl.locking_region(locking().circuit, {"ba.strength": [-5.35, -5]}),
    "SearchSummary": lambda: locking().search,
    "Sensitivity": lambda: locking().sensitivity(locking()[0]),
    "CriticalManifold": lambda: pl.critical_manifold(RELAXATION, {"w": (-1, 1)}),
    "CurrentSteps": lambda: pl.current_for_intervals(CELL, [100, 150]),
    "Entrainment": lambda: pl.entrain(
        CELL, frequencies=[0.007, 0.01, 0.009], amplitude=[1, 3], cycles=30
    ),
    "Equilibrium": lambda: pl.equilibria(CELL.with_values(i_app=0))[0],
    "FiringPattern": lambda: pl.firing_pattern(CELL, until=2000),
    "FirstReturn": first_return,
    "FixedPoint": lambda: pl.fixed_points(HENON)[1],
    "FlowBranch": lambda: diagram()[0],
    "FoldedSingularity": folded,
    "FrequencyMap": lambda: pl.frequency_map(CELL, {"i_app": [30, 42, 45], "phi_w": [0.06, 0.07]}),
    "FullState": lambda: locking()[0].full,
    "Hysteresis": lambda: pl.hysteresis(LOGISTIC, 0.3, {"r": [2.5, 3.2, 5]}, steps=8),
    "IntervalMap": lambda: pl.interval_map(sample("Spikes")),
    "IteratedMap": lambda: pl.SlowMap(pl.Model(CIRCLE), {"y": (0, 1)}).follow([0.2], steps=5),
    "LagDistribution": noisy_lags,
    "Least": lambda: pl.least_duration(burster(), pl.step(-0.5), "off", longest=400),
    "LimitCycle": lambda: pl.limit_cycle(CELL),
    "LockedBursts": lambda: pl.locked_bursts(burster(), pl.sinusoid(0.26, period=170), period=170),
    "LockedState": lambda: sample("LockedStates")[0],
    "LockedStates": lambda: pl.locked_states(PAIR),
    "Locking": locking,
    "LockingRegion": lambda: pl.locking_region(locking().map, {"ba.strength": [-5.35, -5]}),
    "LockingUncertainty": uncertainty,
    "LossOfRest": lambda: pl.loss_of_rest(CELL.with_values(i_app=0), "i_app", 100),
    "Manifolds": lambda: pl.saddle_manifolds(HENON, sample("FixedPoint"), length=0.05),
    "MeasuredResponse": measured,
    "MultifractalSpectrum": lambda: pl.multifractal(NOISE[:2000], q=[-2, 0, 2]),
    "Orbit": lambda: pl.iterate(HENON, [0, 0], steps=30),
    "OrbitAverage": lambda: pl.lyapunov_exponents(HENON, [0, 0], vary={"a": [1, 1.4, 3]}, steps=99),
    "OrbitDiagram": lambda: pl.orbit_diagram(LOGISTIC, 0.3, {"r": [2.5, 3.2, 5]}, steps=8),
    "PeriodicOrbit": lambda: sample("PeriodicOrbits")[-1],
    "PeriodicOrbits": lambda: pl.periodic_orbits(LOGISTIC, period=2),
    "PhaseLag": lambda: pl.phase_lag(TRAIN[::4], TRAIN[::4] + 40),
    "PlasticityFit": fit,
    "Playback": lambda: sample("CurrentSteps").play(),
    "PowerSpectrum": lambda: pl.power_spectrum(pl.simulate(CELL, until=2000)),
    "Prediction": lambda: sample("Reaction").predicted,
    "PulseEstimate": pulse_estimate,
    "RateCurve": lambda: pl.rate_curve(CELL, [41, 42, 43, 44]),
    "Reaction": lambda: pl.respond(burster(), pl.pulse(0.8, duration=50)),
    "RegimeMap": lambda: pl.regime_map(CELL, {"i_app": [38, 45]}, until=2000, halvings=1),
    "RegressionEstimate": regression,
    "ResponseDiagram": lambda: pl.response_diagram(
        burster(), strengths=[-1.8, 0.8], durations=[10, 50, 150]
    ),
    "ResponseTable": lambda: pl.tabulate(
        pl.CellResponse(CELL, pl.Pulse(duration=15, reversal=-80)),
        phases=PHASES,
        strengths=[0.1, 0.2],
    ),
    "ResponseValues": lambda: PRC(PHASES, 0.1),
    "Rhythm": rhythm,
    "RhythmBifurcation": lambda: sample("RhythmBranches").bifurcations[0],
    "RhythmBranch": lambda: sample("RhythmBranches")[0],
    "RhythmBranches": lambda: pl.branches(
        pl.read_circuit("depressing-half-centre"), {"*.strength": (0.46, 0.48)}, samples=2
    ),
    "Scan": lambda: pl.scan(CABLE, {"nodes": [9, 11]}, until=20),
    "SingularOrbit": lambda: pl.singular_orbit(RELAXATION, "v"),
    "SlowPlane": lambda: pl.slow_plane(
        pl.builtin("negative-leak-h"), {"v": (-81, -60), "w": (0.001, 0.6), "h": (0, 0.5)}, size=9
    ),
    "Solution": lambda: sample("Solutions")[0],
    "Solutions": solutions,
    "SpectrumComparison": spectra,
    "SpikeCycle": lambda: pl.SlowMap(pl.Model(CIRCLE), {"y": (0, 1)}).cycle([[0.2], [0.9]]),
    "Spikes": lambda: pl.Spikes(TRAIN, time_unit="ms"),
    "StateUncertainty": lambda: sample("LockingUncertainty")[0],
    "Stretch": lambda: sample("SingularOrbit").stretches[0],
    "Sweep": lambda: pl.sweep(pl.limit_cycle, CELL, {"i_app": [30, 42, 45]}, workers=1),
    "Thresholds": lambda: burster().thresholds(),
    "Timescales": lambda: pl.timescales(CELL),
    "Timing": lambda: PAIR.timing([[0.4], [0.5]]),
    "TissueActivity": lambda: pl.propagate(CABLE, until=20, samples=5),
    "Trace": lambda: pl.Trace(PHASES, NOISE[:12], unit="mV", time_unit="s"),
    "Trials": lambda: sample("PulseEstimate").trials,
    "Unlocked": lambda: pl.Unlocked(0.25, {"A": 0.01, "B": 0.013}),
    "VulnerableWindows": lambda: pl.vulnerable_windows(BISTABLE, pl.Pulse(duration=5), strength=80),
    "WeakCoupling": weak,
    "WeakState": lambda: sample("WeakCoupling").states[0],
}


@cache
def sample(name):
    return SAMPLES[name]()
