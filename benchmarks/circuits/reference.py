"""The rhythms that a circuit reaches from random starts, found without pulselock."""

import hashlib
import json
import time
from collections import Counter
from dataclasses import asdict, dataclass, replace

import numpy as np
from rhythms import AGREEMENT, Rhythm, repetition
from runs import COARSE, FINE, Run

# Raise this when a change alters the answers, so that cached ones are not used.
REVISION = 2
STARTS = 16

# A run has converged when its spikes keep to this share of the period over its last third.
CONVERGED = 1e-6
# In rough periods: the first stage of a run, when it is given up, and when that happens to one
# whose last few periods are alike to `NEARLY_REPEATING` and twice as alike as a stage before.
FIRST_STAGE, PATIENCE, LONGEST_RUN = 20, 200, 2500
NEARLY_REPEATING = 1e-3
# As shares of each state's range. The smaller is for a rhythm with a small basin.
DISTURBANCES = (1e-3, 1e-4)
DISTURBED_RUNS = 3


@dataclass(frozen=True)
class Reference:
    """The `rhythms` with the number of `starts` that reach each, and the `other_ends` of runs."""

    rhythms: list[Rhythm]
    starts: list[int]
    other_ends: dict[str, int]
    seconds: float


def random_states(circuit, cell, generator, *, on_cycle):
    """Anywhere in the cell's ranges, or where it is after a few cycles alone from there."""
    states = generator.uniform(*np.transpose(list(cell.type.states.values())))
    if not on_cycle:
        return states
    alone = Run(replace(circuit, cells=[cell], synapses=[]), [states])
    alone.advance(generator.uniform(3, 6) * alone.circuit.time_scale)
    return alone.y[: len(states)]


def random_start(circuit, number):
    """Half of the starts have random lags and half random states. One in eight is near synchrony."""
    generator = np.random.default_rng(number)
    is_near_synchrony = number % 8 == 6
    states = [
        random_states(
            circuit,
            cell,
            np.random.default_rng(number) if is_near_synchrony else generator,
            on_cycle=number % 2 == 0,
        )
        for cell in circuit.cells
    ]
    run = Run(circuit, states)
    run.synapses["last_onset"] = 0
    for name in ("resource", "use"):
        run.synapses[name] = generator.uniform(0.1, 1, len(run.synapses))
    return run.disturbed(0.01, generator) if is_near_synchrony else run


def settle(run, tolerance=COARSE, max_spikes=0):
    """Advance the run until it converges. The result is its rhythm, or "rest" or "unsettled"."""
    circuit, start, earlier_variation = run.circuit, run.time, np.inf
    try:
        run.advance(FIRST_STAGE * circuit.time_scale, tolerance)
        while (elapsed := run.time - start) < LONGEST_RUN * circuit.time_scale:
            run.advance(elapsed / 2, tolerance)
            trains = run.spikes(since=start + elapsed)
            if not any(map(len, trains)):
                return "rest"
            # At the tighter bound, a dying alternation could pass for a rhythm twice as long.
            rhythm, variation = repetition(circuit, trains, AGREEMENT, None, max_spikes)
            if variation < CONVERGED:
                return rhythm
            _, variation = repetition(circuit, trains, NEARLY_REPEATING, 3, max_spikes)
            is_converging = variation < max(earlier_variation / 2, COARSE)
            if elapsed > PATIENCE * circuit.time_scale and not is_converging:
                break
            earlier_variation = variation
    except OverflowError:
        pass
    return "unsettled"


def stability(run, rhythm):
    """Whether disturbed copies of a run on this rhythm return: "stable", "unstable" or "undecided".

    They must also meet one another, which they would not on a neutral or barely unstable orbit.
    """
    generator, symmetries = np.random.default_rng(0), run.circuit.symmetries()
    # A run that ends on a mirror image has not come back.
    identity, max_spikes = symmetries[:1], min(filter(None, rhythm.spikes))
    for size in DISTURBANCES:
        ends = []
        for _ in range(DISTURBED_RUNS):
            disturbed = run.disturbed(size, generator)
            end = settle(disturbed, COARSE, max_spikes)
            if not isinstance(end, Rhythm) or rhythm.distance(end, identity) > AGREEMENT:
                break
            ends.append(end)
        else:
            if all(ends[0].distance(end, identity) < 3 * CONVERGED for end in ends):
                return "stable"
    trains = disturbed.spikes(since=run.time)
    last, _ = repetition(run.circuit, trains, NEARLY_REPEATING, 3, max_spikes)
    has_stayed_near = last is not None and rhythm.distance(last, identity) < NEARLY_REPEATING
    return "undecided" if has_stayed_near else "unstable"


def final_answer(run):
    """The rhythm of a run that has converged, from SciPy. None if that does not find it repeating."""
    rhythm = settle(run, FINE)
    if not isinstance(rhythm, Rhythm):
        return None
    start = run.time
    run.advance_with_scipy(3.1 * rhythm.period)
    answer, variation = repetition(run.circuit, run.spikes(since=start), AGREEMENT, periods=2)
    return answer if variation < CONVERGED and answer.spikes == rhythm.spikes else None


def compute_reference(circuit):
    began, symmetries = time.process_time(), circuit.symmetries()
    distinct, starts, other_ends = [], Counter(), Counter()
    for number in range(STARTS):
        run = random_start(circuit, number)
        end = settle(run)
        if not isinstance(end, Rhythm):
            other_ends[end] += 1
            continue
        distances = [rhythm.distance(end, symmetries) for rhythm, _ in distinct]
        if min(distances, default=np.inf) > AGREEMENT:
            distinct.append((end, run))
            distances.append(0)
        starts[int(np.argmin(distances))] += 1

    rhythms, counts = [], []
    for index, count in starts.most_common():
        rhythm, run = distinct[index]
        # A run can also come to a saddle, as when two cells become equal to the last digit.
        if (verdict := stability(run, rhythm)) != "stable":
            other_ends[verdict] += count
        elif answer := final_answer(run):
            rhythms.append(answer)
            counts.append(count)
        else:
            other_ends["unconfirmed"] += count
    return Reference(rhythms, counts, dict(other_ends), time.process_time() - began)


def cached_reference(circuit, folder):
    key = hashlib.sha256(f"{REVISION} {circuit.content()}".encode()).hexdigest()[:20]
    path = folder / f"{key}.json"
    if not path.exists():
        text = json.dumps(asdict(compute_reference(circuit)))
        folder.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    stored = json.loads(path.read_text())
    return Reference(**stored | {"rhythms": [Rhythm(**rhythm) for rhythm in stored["rhythms"]]})
