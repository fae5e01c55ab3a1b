"""Analyses that exist both for maps and for models, under one name."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, overload

from numpy.typing import ArrayLike

import maps
import neurons
from maps import Bifurcation, Branch, Branches, EventMap, InputError, LockingRegion, Map, PairMap
from maps.errors import count, require_known, suggestion
from maps.solvers.grids import grid_of
from maps.spellings import keyword_options
from neurons import BifurcationDiagram, Circuit, FlowBranch, Model, RhythmBranch, RhythmBranches
from neurons.locking.map_options import MapOptions
from neurons.rhythm_branches import branches as of_rhythms, edges

Intervals = Mapping[str, tuple[float, float]]


@overload
def branches(subject: Map, vary: Intervals, **options: Any) -> Branches[Branch]: ...
@overload
def branches(subject: Model, vary: Intervals, **options: Any) -> BifurcationDiagram: ...
@overload
def branches(subject: Circuit, vary: Intervals, **options: Any) -> RhythmBranches: ...
def branches(subject: Map | Model | Circuit, vary: Intervals, **options: Any) -> Branches[Any]:
    """Follow the solutions of a map, a model or a circuit along one parameter, with their bifurcations.

    A map gives its periodic orbits. Each is followed both ways and round folds, and the new branch is
    taken up at a branch point or a flip. A model gives its equilibria, and the cycles that begin at a
    Hopf point or that simulation finds. A circuit gives its true rhythms, stable and unstable, and
    the new branch at each pitchfork. A closed branch between two sampled values is missed.

    Parameters
    ----------
    subject : Map, Model or Circuit
        What to analyse.
    vary : dict
        One parameter and its interval, as in ``{"i_app": (0, 200)}``.
    **options
        For a map: `period`, the longest orbit that is sought (1); `samples`, the number of parameter
        values at which orbits are sought (9); `start`, a point near whose orbit alone to search; and
        `doublings`, how many flips in a row are followed (3).
        For a model: `within`, the intervals of states in which equilibria are sought; `cycles`, whether
        to follow cycles (True); `doublings` (1); `effort`, a factor on the work allowed for each
        branch (1); and `tolerance`, that of the integration.
        For a circuit: `samples` (13); `doublings` (1); `effort`, a factor on the work allowed in all (1);
        and `seed`, `tolerance` and `workers`, as in `lock`.

    Returns
    -------
    Branches, BifurcationDiagram or RhythmBranches
        The branches and the bifurcations on them.
    """
    analysis = _choose(
        subject,
        options,
        for_map=maps.branches,
        for_model=neurons.branches,
        for_circuit=of_rhythms.branches,
    )
    return analysis(subject, vary, **options)


@overload
def bifurcation_curve(subject: Map, bifurcation: Bifurcation, vary: Intervals) -> Branch: ...
@overload
def bifurcation_curve(
    subject: Model, bifurcation: Bifurcation, vary: Intervals, **options: Any
) -> FlowBranch: ...
@overload
def bifurcation_curve(
    subject: Circuit, bifurcation: Bifurcation, vary: Intervals, **options: Any
) -> RhythmBranch: ...
def bifurcation_curve(
    subject: Map | Model | Circuit, bifurcation: Bifurcation, vary: Intervals, **options: Any
) -> Branch:
    """Follow a bifurcation of a map, a model or a circuit through the plane of two parameters.

    For a model, the curve marks its Bautin, Bogdanov-Takens and saddle-node-loop points.

    Parameters
    ----------
    subject : Map, Model or Circuit
        The one in which `branches` found the bifurcation.
    bifurcation : Bifurcation
        For a map, a fold, flip, Neimark-Sacker or border point. For a model, a fold, Hopf, SNIC,
        flip, Neimark-Sacker or homoclinic point. For a circuit, any.
    vary : dict
        Two parameters and their intervals, which must hold the bifurcation.
    **options
        For a model or a circuit: `effort` and `tolerance`, and for a circuit `workers`, as in `branches`.

    Returns
    -------
    Branch, FlowBranch or RhythmBranch
        The curve.
    """
    analysis = _choose(
        subject,
        options,
        for_map=maps.bifurcation_curve,
        for_model=neurons.bifurcation_curve,
        for_circuit=edges.bifurcation_curve,
    )
    return analysis(subject, bifurcation, vary, **options)


def locking_region(
    pair: PairMap | EventMap | Circuit,
    vary: Mapping[str, ArrayLike],
    *,
    seed: int = 0,
    **options: Any,
) -> LockingRegion:
    """The rhythms of a circuit, or those that a map predicts, over a grid of parameters.

    For a circuit, each point is run from starts of its own, and every rhythm that is found is followed to
    the points beside it. For a `PairMap`, each cell's response is tabulated once for each of its own
    values, and Newton's method on the exact responses gives the states as `locked_states` would. With
    second-order or burst responses, and for an `EventMap`, each point has its own search, which is slow.

    Parameters
    ----------
    pair : Circuit, PairMap or EventMap
        What to analyse. A circuit may have any number of cells.
    vary : dict
        The values of each parameter, as in ``{"A.i_app": [41, 42], "*.strength": [0.1, 0.2]}``.
    seed : int
        That of the random starts.
    **options
        For a circuit only: `second_order`, `burst_response`, `functional`, `tolerance` and `workers`, as
        in `lock`.

    Returns
    -------
    RhythmRegion or LockingRegion
        The true rhythms of a circuit beside the predicted ones, or the states of a map.
    """
    if isinstance(pair, Circuit):
        # Sweeps bring the libraries for files and processes, which nothing else here needs.
        from pulselock.sweeps.regions import region_of_circuit

        require_known("option", options, [field.name for field in dataclasses.fields(MapOptions)])
        return region_of_circuit(
            pair, grid_of(vary), MapOptions(**options), count("seed", seed, at_least=0)
        )
    if options:
        raise InputError(
            f"{next(iter(options))} is for a circuit, and a map has its own. Leave it out."
        )
    return maps.locking_region(pair, vary, seed=seed)


def _choose(
    subject: object,
    options: Mapping[str, Any],
    *,
    for_map: Callable[..., Any],
    for_model: Callable[..., Any],
    for_circuit: Callable[..., Any],
) -> Callable[..., Any]:
    """The analysis for this subject, which must know all the `options`."""
    if isinstance(subject, Map):
        kind, analysis = "map", for_map
    elif isinstance(subject, Model):
        kind, analysis = "model", for_model
    elif isinstance(subject, Circuit):
        kind, analysis = "circuit", for_circuit
    else:
        raise InputError(
            f"{for_map.__name__} needs a map, a model or a circuit, not a {type(subject).__name__}."
        )
    known = keyword_options(analysis)
    for name in options:
        if name not in known:
            raise InputError(
                f"{analysis.__name__} of a {kind} has no option '{name}'. {suggestion(name, known)}"
            )
    return analysis
