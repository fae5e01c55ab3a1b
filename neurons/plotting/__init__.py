"""Figures of cells, circuits, tissue and recordings.

Each function draws on `ax`, or on a new figure, and returns it.
"""

from neurons.plotting.bursting import (
    plot_first_return,
    plot_iterated_map,
    plot_nullclines,
    plot_power_spectrum,
    plot_regimes,
)
from neurons.plotting.cells import plot_activity, plot_adjoint, plot_cycle, plot_slow_plane
from neurons.plotting.circuits import plot_circuit, plot_interaction
from neurons.plotting.diagrams import (
    plot_bifurcation_curves,
    plot_critical_manifold,
    plot_diagram,
    plot_periods,
)
from neurons.plotting.drive import plot_entrainment, plot_tongues
from neurons.plotting.excitability import plot_frequency_map, plot_windows
from neurons.plotting.inputs import plot_reaction, plot_response_diagram, plot_slow_path
from neurons.plotting.intervals import (
    plot_current_steps,
    plot_multifractal,
    plot_rate_curve,
    plot_spectrum_comparison,
)
from neurons.plotting.recordings import (
    plot_bursts,
    plot_estimate,
    plot_interval_map,
    plot_phase_lag,
)
from neurons.plotting.rhythms import plot_circuit_response, plot_rhythm_regimes, plot_torus
from neurons.plotting.tissue import (
    animate_sheet,
    plot_scan,
    plot_sheet,
    plot_space_time,
    plot_tissue_traces,
)

__all__ = [
    "animate_sheet",
    "plot_activity",
    "plot_adjoint",
    "plot_bifurcation_curves",
    "plot_bursts",
    "plot_circuit",
    "plot_circuit_response",
    "plot_critical_manifold",
    "plot_current_steps",
    "plot_cycle",
    "plot_diagram",
    "plot_entrainment",
    "plot_estimate",
    "plot_first_return",
    "plot_frequency_map",
    "plot_interaction",
    "plot_interval_map",
    "plot_iterated_map",
    "plot_multifractal",
    "plot_nullclines",
    "plot_periods",
    "plot_phase_lag",
    "plot_power_spectrum",
    "plot_rate_curve",
    "plot_reaction",
    "plot_regimes",
    "plot_response_diagram",
    "plot_rhythm_regimes",
    "plot_scan",
    "plot_sheet",
    "plot_slow_path",
    "plot_slow_plane",
    "plot_space_time",
    "plot_spectrum_comparison",
    "plot_tissue_traces",
    "plot_tongues",
    "plot_torus",
    "plot_windows",
]
