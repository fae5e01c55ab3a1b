"""Discrete time: maps and their tools, responses as data, plasticity rules and locking maps."""

from maps.attractors.averages import OrbitAverage, lyapunov_exponents, rotation_number
from maps.attractors.basins import Basin, Basins, basins
from maps.attractors.diagrams import Hysteresis, OrbitDiagram, hysteresis, orbit_diagram
from maps.attractors.manifolds import Manifolds, saddle_manifolds
from maps.attractors.trapping_regions import Attractor
from maps.continuation.branches import branches
from maps.continuation.results import Bifurcation, Branch, Branches
from maps.continuation.two_parameters import bifurcation_curve
from maps.errors import ComputationError, InputError, PulselockError
from maps.interface import Coordinate, Map
from maps.kinds.formula import FormulaMap
from maps.kinds.function import FunctionMap
from maps.kinds.table import TableMap
from maps.locking.pair import PairMap, Timing
from maps.locking.states import locked_states
from maps.locking.uncertainty import LockingUncertainty, StateUncertainty, locking_uncertainty
from maps.networks.event_map import EventMap
from maps.networks.noise import LagDistribution, lag_distribution
from maps.networks.search import rhythms
from maps.patterns.rhythm import LockedState, LockedStates, Rhythm, Unlocked
from maps.regions.region import LockingRegion, locking_region
from maps.regions.targets import Solution, Solutions, level_set, parameters_for_rhythm
from maps.responses.formula import ResponseFormula
from maps.responses.response import Response, ResponseValues
from maps.responses.smoothing import MeasuredResponse, smooth_response
from maps.responses.table import ResponseTable
from maps.responses.tabulation import tabulate
from maps.solvers.fixed_points import (
    FixedPoint,
    PeriodicOrbit,
    PeriodicOrbits,
    fixed_points,
    periodic_orbits,
)
from maps.solvers.iteration import Orbit, iterate
from maps.synapses.coupling import Coupling
from maps.synapses.fitting import PlasticityFit, fit_plasticity
from maps.synapses.measured_profile import MeasuredProfile
from maps.synapses.plasticity import Plasticity
from maps.synapses.profile import Profile
from maps.synapses.rules import BurstPlasticity, Depression, TsodyksMarkram

__all__ = [
    "Attractor",
    "Basin",
    "Basins",
    "Bifurcation",
    "Branch",
    "Branches",
    "BurstPlasticity",
    "ComputationError",
    "Coordinate",
    "Coupling",
    "Depression",
    "EventMap",
    "FixedPoint",
    "FormulaMap",
    "FunctionMap",
    "Hysteresis",
    "InputError",
    "LagDistribution",
    "LockedState",
    "LockedStates",
    "LockingRegion",
    "LockingUncertainty",
    "Manifolds",
    "Map",
    "MeasuredProfile",
    "MeasuredResponse",
    "Orbit",
    "OrbitAverage",
    "OrbitDiagram",
    "PairMap",
    "PeriodicOrbit",
    "PeriodicOrbits",
    "Plasticity",
    "PlasticityFit",
    "Profile",
    "PulselockError",
    "Response",
    "ResponseFormula",
    "ResponseTable",
    "ResponseValues",
    "Rhythm",
    "Solution",
    "Solutions",
    "StateUncertainty",
    "TableMap",
    "Timing",
    "TsodyksMarkram",
    "Unlocked",
    "basins",
    "bifurcation_curve",
    "branches",
    "fit_plasticity",
    "fixed_points",
    "hysteresis",
    "iterate",
    "lag_distribution",
    "level_set",
    "locked_states",
    "locking_region",
    "locking_uncertainty",
    "lyapunov_exponents",
    "orbit_diagram",
    "parameters_for_rhythm",
    "periodic_orbits",
    "rhythms",
    "rotation_number",
    "saddle_manifolds",
    "smooth_response",
    "tabulate",
]
