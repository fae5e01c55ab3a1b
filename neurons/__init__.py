"""Continuous time: models, their cycles and responses, and full circuits."""

from neurons.bifurcations.crossings import BifurcationCrossing, bifurcation_crossings
from neurons.bifurcations.diagram import branches
from neurons.bifurcations.loss_of_rest import LossOfRest, loss_of_rest
from neurons.bifurcations.results import BifurcationDiagram, FlowBranch
from neurons.bifurcations.two_parameters import bifurcation_curve
from neurons.bursting.averaging import AveragedField, AveragedPlane
from neurons.bursting.first_return import FirstReturn, first_return, regime_change
from neurons.bursting.patterns import FiringPattern, firing_pattern
from neurons.bursting.regimes import RegimeMap, regime_map, rescaling_experiment
from neurons.bursting.slow_map import IteratedMap, SlowMap, SpikeCycle
from neurons.bursting.slow_map_analysis import BurstEstimate
from neurons.bursting.spectrum import PowerSpectrum, power_spectrum
from neurons.circuits.circuit import Circuit
from neurons.circuits.gating import Gating
from neurons.circuits.lattices import dale_lattice
from neurons.circuits.model_circuit import ModelCircuit
from neurons.circuits.motifs import motif
from neurons.circuits.pacemaker import Pacemaker
from neurons.circuits.simulation import simulate
from neurons.circuits.synapse import Synapse
from neurons.cycles.cycle import LimitCycle, NoRhythmError, limit_cycle
from neurons.cycles.poincare import PoincareMap
from neurons.engine.runs import BlowUpError
from neurons.entrainment.entrainment import Entrainment, entrain
from neurons.entrainment.phase_model import phase_model
from neurons.entrainment.stroboscope import StroboscopicMap
from neurons.fast_slow.estimates import Timescales, timescales
from neurons.fast_slow.folded import FoldedSingularity, folded_singularities
from neurons.fast_slow.manifolds import CriticalManifold, critical_manifold
from neurons.fast_slow.singular_orbit import SingularOrbit, Stretch, singular_orbit
from neurons.fast_slow.slow_plane import SlowPlane, slow_plane
from neurons.fast_slow.subsystems import freeze, rescale, slave
from neurons.firing_rates.frequencies import FrequencyMap, frequency_map
from neurons.firing_rates.tuning import parameter_for_period
from neurons.locking.checked import CheckedState
from neurons.locking.reduction import event_map, pair_map
from neurons.locking.region import RhythmRegion
from neurons.locking.results import Locking
from neurons.locking.stages import lock
from neurons.locking.weak import WeakCoupling, WeakState, weak_coupling
from neurons.models.builtins import builtin
from neurons.models.model import Model
from neurons.models.nernst import nernst_shift
from neurons.responses.adjoint import Adjoint, adjoint
from neurons.responses.functional import FunctionalResponse
from neurons.responses.measurement import CellResponse
from neurons.responses.pulse import Pulse
from neurons.responses.vulnerability import VulnerableWindows, vulnerable_windows
from neurons.rhythm_branches.results import RhythmBifurcation, RhythmBranch, RhythmBranches
from neurons.rhythms.findings import SearchSummary
from neurons.rhythms.fitting import Fit, fit
from neurons.rhythms.lag_paths import LagPaths
from neurons.rhythms.orbits import FullState
from neurons.rhythms.response import CircuitResponse
from neurons.rhythms.return_map import CircuitMap
from neurons.rhythms.sensitivity import Sensitivity
from neurons.simulation.activity import Activity, Burst, CircuitActivity
from neurons.steady_states.equilibria import Equilibrium, equilibria
from neurons.steady_states.negative_leak import match_negative_leak

__all__ = [
    "Activity",
    "Adjoint",
    "AveragedField",
    "AveragedPlane",
    "BifurcationCrossing",
    "BifurcationDiagram",
    "BlowUpError",
    "Burst",
    "BurstEstimate",
    "CellResponse",
    "CheckedState",
    "Circuit",
    "CircuitActivity",
    "CircuitMap",
    "CircuitResponse",
    "CriticalManifold",
    "Entrainment",
    "Equilibrium",
    "FiringPattern",
    "FirstReturn",
    "Fit",
    "FlowBranch",
    "FoldedSingularity",
    "FrequencyMap",
    "FullState",
    "FunctionalResponse",
    "Gating",
    "IteratedMap",
    "LagPaths",
    "LimitCycle",
    "Locking",
    "LossOfRest",
    "Model",
    "ModelCircuit",
    "NoRhythmError",
    "Pacemaker",
    "PoincareMap",
    "PowerSpectrum",
    "Pulse",
    "RegimeMap",
    "RhythmBifurcation",
    "RhythmBranch",
    "RhythmBranches",
    "RhythmRegion",
    "SearchSummary",
    "Sensitivity",
    "SingularOrbit",
    "SlowMap",
    "SlowPlane",
    "SpikeCycle",
    "Stretch",
    "StroboscopicMap",
    "Synapse",
    "Timescales",
    "VulnerableWindows",
    "WeakCoupling",
    "WeakState",
    "adjoint",
    "bifurcation_crossings",
    "bifurcation_curve",
    "branches",
    "builtin",
    "critical_manifold",
    "dale_lattice",
    "entrain",
    "equilibria",
    "event_map",
    "firing_pattern",
    "first_return",
    "fit",
    "folded_singularities",
    "freeze",
    "frequency_map",
    "limit_cycle",
    "lock",
    "loss_of_rest",
    "match_negative_leak",
    "motif",
    "nernst_shift",
    "pair_map",
    "parameter_for_period",
    "phase_model",
    "power_spectrum",
    "regime_change",
    "regime_map",
    "rescale",
    "rescaling_experiment",
    "simulate",
    "singular_orbit",
    "slave",
    "slow_plane",
    "timescales",
    "vulnerable_windows",
    "weak_coupling",
]
