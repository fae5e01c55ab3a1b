"""Any analysis over a grid."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from maps import InputError, Map
from maps.arrays import Floats
from maps.solvers.grids import grid_of
from neurons import Circuit, Model
from neurons.circuits.units import value_units
from pulselock.files.text import PathLike
from pulselock.sweeps.dispatch import run_job
from pulselock.sweeps.fingerprint import fingerprint
from pulselock.sweeps.results import Sweep, gather
from pulselock.sweeps.tasks import Job, Outcome


@dataclass(frozen=True)
class _AtPoint:
    analysis: Callable[[Any], Any]
    subject: Any

    def __call__(self, axes: Mapping[str, Floats]) -> list[Outcome]:
        varied = self.subject.with_values({name: float(x[0]) for name, x in axes.items()})
        return [Outcome(self.analysis(varied))]


def check_names(subject: Any, axes: Mapping[str, Floats]) -> None:
    """A value that is refused spoils one point, but a name would spoil them all."""
    for name, values in axes.items():
        errors = []
        for value in values[[len(values) // 2, 0, -1]].tolist():
            try:
                subject.with_values({name: value})
            except InputError as error:
                errors.append(error)
            else:
                break
        else:
            raise errors[0]


def known_units(subject: Any) -> dict[str, str]:
    """By the names under which the subject's values are set."""
    if isinstance(subject, Circuit):
        return value_units(subject)
    if isinstance(subject, Map):
        return dict(subject.known_units)
    return dict(subject.units) if isinstance(subject, Model) else {}


def sweep(
    analysis: Callable[[Any], Any],
    subject: Any,
    vary: Mapping[str, ArrayLike],
    *,
    out: PathLike | None = None,
    scheduler: Any = None,
    workers: int | None = None,
) -> Sweep:
    """``analysis(subject.with_values(point))`` at every combination of the values in `vary`.

    `subject` is a model, a circuit, a response or a map. `analysis` returns numbers, arrays, a
    dictionary of them or one of pulselock's results. An error spoils only its own point.

    The folder `out` receives each point when it is done, and the same call resumes from it.
    `scheduler` is the address of a Dask scheduler, or a client. Without it the sweep runs on this
    machine, in up to `workers` processes.
    """
    if not callable(analysis) or not hasattr(subject, "with_values"):
        raise InputError(
            "give a function and then its subject, as in sweep(limit_cycle, model, {'i_app': ...})."
        )
    axes = grid_of(vary)
    check_names(subject, axes)
    parts = {"analysis": analysis, "subject": subject} if out is not None else {}
    outcomes = run_job(
        Job(_AtPoint(analysis, subject), axes),
        {"fingerprints": {name: fingerprint(part) for name, part in parts.items()}},
        out=None if out is None else Path(out),
        scheduler=scheduler,
        workers=workers,
    )
    result = gather(axes, outcomes)
    if all(result.reason.flat):
        warnings.warn(f"Every point failed. The first: {result.reason.flat[0]}", stacklevel=2)
    units = {name: unit for name, unit in known_units(subject).items() if name in axes}
    return dataclasses.replace(result, units=units)
