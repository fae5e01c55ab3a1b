"""Holding pulselock's answers for one circuit against the reference."""

import math
from dataclasses import dataclass, field

import numpy as np
from commands import NoAnswerError, nearest_orbit
from description import NAMES
from orbits import run_on_orbit
from reference import stability
from rhythms import AGREEMENT, Rhythm
from runs import Run

# The sweep takes the first synapse's strength times each of these. The middle one is judged.
SWEEP_FACTORS = (0.9, 1, 1.1)
# In rough periods. Over a longer run, an irregular circuit would amplify the integrators' errors.
SIMULATED = 3


@dataclass
class Verdict:
    """On one command. Each list has a line of text for each case.

    `confirmed` are stable rhythms that the reference did not reach but returns to, and `undecided`
    those that it could not tell or did not test.
    """

    seconds: float
    refused: list[str] = field(default_factory=list)
    missed: list[str] = field(default_factory=list)
    not_stable: list[str] = field(default_factory=list)
    undecided: list[str] = field(default_factory=list)
    confirmed: list[str] = field(default_factory=list)

    @property
    def is_right(self):
        return not (self.refused or self.missed or self.not_stable)


class Judge:
    """For the `circuit` in the file at `path`."""

    def __init__(self, pulselock, circuit, path, reference, *, tests_stability):
        self.pulselock, self.circuit, self.path, self.reference = (
            pulselock,
            circuit,
            path,
            reference,
        )
        self.tests_stability, self.symmetries = tests_stability, circuit.symmetries()
        self.tested = []

    def lock(self):
        answer, refusal, seconds = self.pulselock.command("lock", self.path)
        return Verdict(seconds, [refusal]) if refusal else self.verdict(answer["states"], seconds)

    def sweep(self):
        synapse = self.circuit.synapses[0]
        values = ",".join(f"{factor * synapse.strength:.6g}" for factor in SWEEP_FACTORS)
        vary = f"{synapse.name}.strength={values}"
        answer, refusal, seconds = self.pulselock.command("sweep", self.path, "--vary", vary)
        if refusal:
            return Verdict(seconds, [refusal])
        point = answer["points"][SWEEP_FACTORS.index(1)]
        verdict = self.verdict(point["states"], seconds)
        # Where the reference has no rhythm either, the reason may only say that nothing locks.
        if point["reason"] and not point["states"]:
            (verdict.refused if verdict.missed else verdict.undecided).append(point["reason"])
        return verdict

    def distance(self, rhythm, others):
        return min((rhythm.distance(other, self.symmetries) for other in others), default=math.inf)

    def verdict(self, states, seconds):
        records = [state["full"] for state in states if state.get("full")]
        stable = [Rhythm.from_json(record) for record in records if record["stable"]]
        unstable = [Rhythm.from_json(record) for record in records if not record["stable"]]
        verdict = Verdict(seconds)
        for rhythm, starts in zip(self.reference.rhythms, self.reference.starts, strict=True):
            if (distance := self.distance(rhythm, stable)) > AGREEMENT:
                is_listed = self.distance(rhythm, unstable) <= AGREEMENT
                why = "listed as unstable" if is_listed else f"the nearest is {distance:.1e} away"
                verdict.missed.append(f"{rhythm} (from {starts} starts; {why})")
        for rhythm in stable:
            if all(
                known.distance(rhythm, self.symmetries) > AGREEMENT
                for known in self.reference.rhythms
            ):
                outcome = self.outcome_of_test(rhythm)
                lists = {"stable": verdict.confirmed, "unstable": verdict.not_stable}
                lists.get(outcome, verdict.undecided).append(f"{rhythm} ({outcome})")
        return verdict

    def outcome_of_test(self, rhythm):
        """That of `stability`, or why there was no test. `lock` and `sweep` share each test."""
        if not self.tests_stability:
            return "not tested"
        for tested, outcome in self.tested:
            if self.distance(rhythm, [tested]) <= AGREEMENT:
                return outcome
        try:
            listed, orbit = self.pulselock.call(nearest_orbit, self.path, rhythm, self.symmetries)
        except NoAnswerError as error:
            return f"no orbit to start from: {error}"
        if self.distance(rhythm, [listed]) > AGREEMENT:
            return "no orbit to start from, since lock does not list it"
        outcome = stability(run_on_orbit(self.circuit, listed.period, orbit), listed)
        self.tested.append((rhythm, outcome))
        return outcome


def spike_time_difference(pulselock, circuit, path):
    """In words, how far `pulselock simulate` and SciPy differ in a short run from one start."""
    generator = np.random.default_rng(0)
    states, settings = [], []
    for name, cell in zip(NAMES, circuit.cells, strict=False):
        values = {state: generator.uniform(*span) for state, span in cell.type.states.items()}
        # Under its threshold, no cell is in a spike whose onset the synapses have not seen.
        voltage, (lowest, highest) = next(iter(cell.type.states.items()))
        values[voltage] = generator.uniform(lowest, min(highest, cell.type.threshold))
        states.append(list(values.values()))
        settings += [f"--set={name}.{state}={value}" for state, value in values.items()]
    until = SIMULATED * circuit.time_scale
    answer, refusal, _ = pulselock.command("simulate", path, "--until", until, *settings)
    if refusal:
        return refusal
    run = Run(circuit, states)
    run.advance_with_scipy(until)
    ours, theirs = run.spikes(), [cell["spikes"] for cell in answer["cells"].values()]
    counts = [list(map(len, trains)) for trains in (ours, theirs)]
    if counts[0] != counts[1]:
        return f"the reference has {counts[0]} spikes and pulselock {counts[1]}"
    difference = np.abs(np.concatenate(ours) - np.concatenate(theirs)).max(initial=0)
    return f"{sum(counts[0])} spikes agree to {difference / circuit.time_scale:.0e} of a period"
