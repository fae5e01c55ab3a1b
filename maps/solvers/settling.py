"""Running many trials for longer and longer, each until it is clear how it ends."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from maps.arrays import Integers
from maps.cores import stop_if_cancelled

AnyStage = TypeVar("AnyStage")
Verdict = TypeVar("Verdict")


class Stage(NamedTuple):
    """How long to run, in the caller's own unit, and how closely a trial must repeat by then."""

    length: int
    tolerance: float


def run_until_settled(
    trials: Integers, stages: Iterable[AnyStage], run: Callable[[Integers, AnyStage], ArrayLike]
) -> Integers:
    """Take the `trials` through the `stages`, and return those that have not settled by the last.

    `run` takes some trials through one stage and keeps what it learns. It returns, for each, whether
    that trial is done with: it repeats, rests or has failed. Most trials settle early, so stages
    that grow geometrically cost little more than the slowest trials need.
    """
    for stage in stages:
        if not len(trials):
            break
        stop_if_cancelled()
        trials = trials[~np.asarray(run(trials, stage), dtype=bool)]
    return trials


def settle_one(
    stages: Iterable[AnyStage], run: Callable[[AnyStage], Verdict | None]
) -> Verdict | None:
    """The same for one trial, whose `run` returns None until it has settled."""
    verdict = None

    def run_the_one(_: Integers, stage: AnyStage) -> list[bool]:
        nonlocal verdict
        verdict = run(stage)
        return [verdict is not None]

    run_until_settled(np.arange(1), stages, run_the_one)
    return verdict
