"""What a search has found at one place, as users read it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from maps import display
from maps.arrays import Integers
from maps.display import Block, Paragraph
from maps.networks.search import FAMILY
from maps.patterns.rhythm import Unlocked
from maps.results import Result
from maps.solvers.approach import NOT_SETTLED
from neurons.rhythms.catalogue import Catalogue
from neurons.rhythms.orbits import FullState, Orbit
from neurons.rhythms.trials import Ending
from neurons.rhythms.wandering import LONG_PERIOD, Wandering

# The bound on what a search has missed fails with this probability.
_RISK = 0.05
# A multiplier nearer to 1 than this explains why runs take long to settle.
_SLOW = 0.01
_TROUBLES = {
    Ending.FAMILY: f"repeats with {FAMILY}",
    Ending.RESTS: "falls silent, at rest or held above threshold",
    Ending.SUBTHRESHOLD: "keeps moving, but no voltage crosses its threshold",
    Ending.FAILS: (
        "cannot be run to the end: it blows up, is caught at a switch, or leaves the range of a profile"
    ),
}


@dataclass(frozen=True, repr=False)
class SearchSummary(Result):
    """How far the search for a circuit's stable rhythms has got.

    Attributes
    ----------
    starts : int
        The number of starts from which the full circuit was run.
    last_new : int
        The number of the last start that was the first to reach some rhythm.
    saturated : bool
        Whether the second half of the starts reached no new rhythm, every rhythm was reached more than
        once, and most starts settled.
    missed_share : float
        A rhythm with a larger share of such starts would have been reached, with a probability of 95%.
    silent : float
        The share of the starts from which no cell goes on firing.
    unsettled : float
        The share that was still changing slowly at the end of the run.
    failed : float
        The share that could not be run to the end.
    neutral : float
        The share that repeats in one of a continuum of rhythms, none of which attracts.
    """

    starts: int
    last_new: int
    saturated: bool
    missed_share: float
    silent: float
    unsettled: float
    failed: float
    neutral: float

    def blocks(self) -> list[Block]:
        text = f"The full circuit was run from {display.counted(self.starts, 'start')}."
        if self.last_new:
            text += f" The last new rhythm came at start {self.last_new}."
        if self.saturated:
            text += f" A rhythm with a share below {self.missed_share:.1%} may have been missed."
        else:
            text += " The search has not saturated, so more starts may find more rhythms."
        return [Paragraph(text)]


def summary_of(outcomes: Integers) -> SearchSummary:
    """From the outcome of each start, in their order."""
    indices, firsts, counts = np.unique(outcomes, return_index=True, return_counts=True)
    is_orbit, total = indices >= 0, len(outcomes)
    last_new = int(firsts[is_orbit].max(initial=-1)) + 1
    unsettled = int(np.sum(outcomes == Ending.UNSETTLED))
    return SearchSummary(
        starts=total,
        last_new=last_new,
        saturated=bool(max(last_new, unsettled) <= total / 2 and (counts[is_orbit] > 1).all()),
        missed_share=1 - _RISK ** (1 / (total - unsettled)) if total > unsettled else 1.0,
        silent=float(np.isin(outcomes, [Ending.RESTS, Ending.SUBTHRESHOLD]).mean()),
        unsettled=unsettled / total,
        neutral=float(np.mean(outcomes == Ending.FAMILY)),
        failed=float(np.mean(outcomes == Ending.FAILS)),
    )


class Findings:
    """`outcomes` are those of the starts at one `place` of a catalogue, in order.

    `held_on` is the index of any unstable orbit on which symmetry holds the circuit's initial values,
    or -1. It is None if those are not the first start.
    `wandering` describes some of those that wander. `indices` are those of the orbits worth listing.
    """

    def __init__(
        self,
        catalogue: Catalogue,
        place: int,
        outcomes: Integers,
        wandering: Sequence[Wandering],
        held_on: int | None,
    ) -> None:
        self._catalogue, self._place, self._wandering = catalogue, place, wandering
        self.orbits, self.outcomes = catalogue.orbits[place], outcomes
        self.held_on = held_on
        self.counts = Counter(outcomes.tolist())
        # An orbit from which the least disturbance leads far away exists only on paper.
        self.indices = [
            index
            for index, orbit in enumerate(self.orbits)
            if not orbit.neutral
            and (math.isfinite(orbit.growth) or self.counts[index] or index == held_on)
        ]

    def rhythm(self, index: int, image: Orbit | None = None, listed_images: int = 1) -> FullState:
        """That of an orbit, or of an `image` of it. Images that are listed apart divide its share."""
        orbit = self.orbits[index]
        share = self.counts[index] / len(self.outcomes) / listed_images
        copies = max(self._catalogue.copies(self._place, orbit) // listed_images, 1)
        return (image or orbit).rhythm(share, copies)

    @property
    def unlocked(self) -> Unlocked | None:
        if not self._wandering:
            return None
        share = self.counts[Ending.WANDERS] / len(self.outcomes)
        rates = np.mean([x.rates for x in self._wandering], axis=0)
        kinds = Counter(x.kind for x in self._wandering).most_common()
        return Unlocked(
            share,
            dict(zip(self._catalogue.full.cells, rates.tolist(), strict=True)),
            tuple(kind for kind, _ in kinds),
            float(np.fmax.reduce([x.exponent for x in self._wandering])),
        )

    def warnings(self) -> Iterator[str]:
        def from_starts(count: int) -> str:
            return f"From {count} of {len(self.outcomes)} starts the full circuit"

        for ending, trouble in _TROUBLES.items():
            if self.counts[ending]:
                yield f"{from_starts(self.counts[ending])} {trouble}."
        if any(x.kind == LONG_PERIOD for x in self._wandering):
            yield "Some unlocked runs approach a rhythm with a long period. Raise max_spikes to find it."
        if count := self.counts[Ending.UNSETTLED]:
            text = f"{from_starts(count)} has {NOT_SETTLED}. "
            text += "Its lags change slowly, so it may lock later or drift for ever."
            slowest = max((x.growth for x in self.orbits if x.stable), default=0.0)
            if slowest > 1 - _SLOW:
                periods = -1 / np.log(slowest)
                text += f" A stable rhythm here is approached with a time constant of {periods:.0f} periods."
            yield text
