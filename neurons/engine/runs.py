"""The outcome of a batch of runs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from maps.arrays import Flags, Floats, Integers
from maps.errors import ComputationError
from neurons.engine import layout as rows
from neurons.engine.automaton import MODE
from neurons.engine.layout import Status
from neurons.engine.tangent import AMBIGUOUS, LAG, tangent_name


class BlowUpError(ComputationError):
    """A run grew without bound, or its equations stopped being finite."""


@dataclass(frozen=True)
class Log:
    """Events in order of trial and then time, with variables just before and just after each."""

    trial: Integers
    time: Floats
    before: Mapping[str, Floats]
    after: Mapping[str, Floats]

    def by_trial(self, rows: Floats, trials: int) -> list[Floats]:
        """`rows`, of which there is one for each event, split among so many `trials`."""
        return np.split(rows, np.searchsorted(self.trial, np.arange(1, trials)))


@dataclass(frozen=True)
class Runs:
    """The final values of each run, by name, and a log for each event that was asked for."""

    table: Floats
    row_of: Mapping[str, int]
    states: Sequence[str]
    logs: Mapping[str, Log]

    def __getitem__(self, name: str) -> Floats:
        return self.table[:, self.row_of[name]]

    @property
    def time(self) -> Floats:
        return self.table[:, rows.TIME]

    @property
    def steps_left(self) -> Floats:
        return self.table[:, rows.STEPS_LEFT]

    def modes(self, trial: int = 0) -> list[float]:
        """The side of each switch on which this run ended."""
        return [self[name][trial] for name in self.row_of if name.startswith(MODE)]

    def ended(self, status: Status) -> Flags:
        return self.table[:, rows.STATUS] == status

    @property
    def sizes(self) -> Floats:
        """For each run, the size that each state reached, as far as it matters to the error control."""
        first = self.row_of[self.states[0]] + len(self.states)
        return self.table[:, first : first + len(self.states)]

    def tangent(self, name: str) -> Floats:
        """The change of a final value along the given tangent; NaN where there is no single one."""
        row = LAG.name if name == "t" else tangent_name(name)
        return np.where(self[AMBIGUOUS.name] > 0, np.nan, self[row])

    def raise_if_broken(self, subject: str, trial: int = 0, *, began: float = 0.0) -> None:
        """Raise if this run could not go on. `subject` names what ran, such as "cell 'A'".

        `began` is the user's time at the run's time zero.
        """
        status, time = self.table[trial, rows.STATUS], began + self.time[trial]
        values = {name: self[name][trial] for name in self.states if not name.startswith("@")}
        largest = sorted(values, key=lambda name: -np.nan_to_num(abs(values[name]), nan=np.inf))
        state = ", ".join(f"{name} = {values[name]:.4g}" for name in largest[:4])
        if status == Status.BLEW_UP:
            raise BlowUpError(
                f"{subject} blew up at t = {time:.6g}, with {state}: a state grew without bound "
                "or the equations stopped being finite. Check the signs and sizes of the "
                "parameters and initial values, and that a runaway voltage has a reset."
            )
        if status == Status.CHATTERED:
            raise ComputationError(
                f"{subject} is caught at a switch, reset or pole at t = {time:.6g}, with {state}: "
                "it crosses again and again while no time passes. Move a reset away from its "
                "condition, smooth a switch with tanh, or keep a divisor away from zero."
            )
