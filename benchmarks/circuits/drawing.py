"""Random circuits of the kinds that are published. Each depends only on the seed and its index."""

import itertools
import math
from dataclasses import replace
from functools import partial

import numpy as np
from cell_types import CELL_TYPES
from description import Cell, Circuit, Synapse

TONIC = (
    "wang-buzsaki",
    "hodgkin-huxley",
    "morris-lecar-1",
    "morris-lecar-2",
    "traub-miles",
    "izhikevich-regular",
    "izhikevich-fast",
    "adex-adapting",
    "adex-tonic",
)
REBOUND = ("rebound-release", "rebound-escape")
# Types with like periods, so that two of them can lock with few spikes.
FAST = ("wang-buzsaki", "hodgkin-huxley", "izhikevich-fast", "adex-tonic", "traub-miles")
SLOW = ("morris-lecar-1", "morris-lecar-2", "izhikevich-regular", "adex-adapting")

# The first shapes need only the time of an onset, and the others a spike that lasts.
TRIGGERED = ("kick", "square", "exponential", "alpha", "double-exponential")
FOLLOWING = ("above-threshold", "kinetic")
GRADED = ("gated", "instant")
PULSES = TRIGGERED + FOLLOWING
CHEMICAL = PULSES + GRADED

# Strengths, as multiples of one that is moderate for the target.
WEAK_TO_STRONG, MODERATE_TO_STRONG = (0.15, 5), (0.8, 5)
# The driving force that turns a conductance into a current of like effect, as a share of the
# span between the two reversal potentials.
DRIVING_FORCE = 0.25


def rounded(value):
    """To three digits, as it would be typed."""
    return float(f"{value:.3g}")


class Draw:
    """The parts of one circuit."""

    def __init__(self, generator):
        self.generator = generator

    def one_of(self, options):
        return options[self.generator.integers(len(options))]

    def chance(self, probability):
        return self.generator.random() < probability

    def between(self, low, high):
        """Evenly on a logarithmic scale."""
        return rounded(math.exp(self.generator.uniform(math.log(low), math.log(high))))

    def cell(self, type_names):
        name = self.one_of(type_names)
        values = {
            parameter: rounded(self.generator.uniform(*value))
            if isinstance(value, tuple)
            else value
            for parameter, value in CELL_TYPES[name].parameters.items()
        }
        return Cell(name, values)

    def mismatched(self, cell):
        """A copy whose drive differs by a small share of its range."""
        low, high = cell.type.parameters[cell.type.drive]
        change = self.one_of((-1, 1)) * self.between(0.005, 0.08) * (high - low)
        return with_drive(cell, cell.values[cell.type.drive] + change)

    def synapse(self, source, target, shapes=CHEMICAL, *, excites=None, strengths=WEAK_TO_STRONG):
        """One that suits these two cells. `wired` gives it its ends."""
        sender, receiver = source.type, target.type
        shape = self.one_of([x for x in shapes if x in TRIGGERED or not sender.resets])
        excites = self.chance(0.35) if excites is None else excites
        sign, multiple = 1 if excites else -1, self.between(*strengths)
        if shape == "kick":
            return Synapse(0, 1, shape, rounded(sign * multiple * receiver.kick))

        strength = multiple * receiver.conductance
        reversal = receiver.excitatory if excites else receiver.inhibitory
        if excites:
            # Its driving force is about three times that of inhibition.
            strength /= 3
        if shape in ("above-threshold", "instant") and sender.model != "rebound":
            # It acts only during the spike.
            strength *= 3
        if shape in TRIGGERED and self.chance(0.25):
            force = DRIVING_FORCE * (receiver.excitatory - receiver.inhibitory)
            strength, reversal = sign * multiple * receiver.conductance * force, None

        period = source.values.get("period", sender.period)
        # A synapse that follows each spike of a burst is fast against the whole cycle.
        follows_burst = sender.burst_gap is not None and shape not in TRIGGERED
        decay = self.between(3, 15) if follows_burst else rounded(period * self.between(0.05, 0.4))
        rise = rounded(decay * self.between(0.03, 0.3))
        release = dict(zip(("midpoint", "width"), sender.release, strict=True))
        times_by_shape = {
            "square": {"duration": decay},
            "exponential": {"decay": decay},
            "alpha": {"rise": rounded(decay / 2), "decay": rounded(decay / 2)},
            "double-exponential": {"rise": rise, "decay": decay},
            "above-threshold": {},
            "kinetic": {"rise": rise, "decay": decay},
            "gated": {"rise": rise, "decay": decay, **release},
            "instant": release,
        }
        return Synapse(0, 1, shape, rounded(strength), reversal, **times_by_shape[shape])

    def gap_junction(self, cell):
        return Synapse(0, 1, "electrical", rounded(cell.type.conductance * self.between(0.04, 0.6)))

    def delayed(self, synapse, period):
        return replace(synapse, delay=rounded(period * self.between(0.04, 1.3)))

    def plastic(self, synapse, period):
        """With depression or facilitation, and a strength that makes up for what is not released."""
        recovery = rounded(period * self.between(1, 6))
        if self.chance(0.6):
            factor = self.between(0.4, 0.8)
            rule = {"kind": "depression", "factor": factor, "tau_recovery": recovery}
        else:
            rule = {
                "kind": "tsodyks-markram",
                "utilisation": self.between(0.1, 0.3),
                "tau_recovery": rounded(recovery / 4),
                "tau_facilitation": rounded(period * self.between(1, 6)),
            }
        return replace(synapse, strength=rounded(2 * synapse.strength), plasticity=rule)


def with_drive(cell, value):
    return replace(cell, values=cell.values | {cell.type.drive: round(value, 4)})


def wired(synapse, edges):
    """A copy on each edge. The strength is shared among the inputs of the cell that has most."""
    targets = [target for _, target in edges]
    strength = rounded(synapse.strength / max(map(targets.count, targets)))
    return [replace(synapse, source=a, target=b, strength=strength) for a, b in edges]


def both_ways(edges):
    return [*edges, *((b, a) for a, b in edges)]


def all_to_all(size):
    return list(itertools.permutations(range(size), 2))


def one_way_chain(size):
    return list(itertools.pairwise(range(size)))


def one_way_ring(size):
    return [*one_way_chain(size), (size - 1, 0)]


def chain(size):
    return both_ways(one_way_chain(size))


def ring(size):
    return both_ways(one_way_ring(size))


def alike(
    draw,
    *,
    sizes=(2,),
    layouts=(all_to_all,),
    types=TONIC,
    shapes=CHEMICAL,
    mismatch=0.0,
    delay=0.0,
    plasticity=0.0,
    **synapse_options,
):
    """Cells of one type with one kind of synapse. The last three options are probabilities."""
    size, cell = draw.one_of(sizes), draw.cell(types)
    cells = [cell] * size
    if draw.chance(mismatch):
        cells[1:] = [draw.mismatched(cell) for _ in cells[1:]]
    is_delayed, is_plastic = draw.chance(delay), draw.chance(plasticity)
    if is_delayed or is_plastic:
        shapes = [shape for shape in shapes if shape in PULSES]
    synapse = draw.synapse(cell, cell, shapes, **synapse_options)
    # Without a delay, two cells that fire almost together would kick each other back under the
    # threshold in mid-spike, and each return would count as a spike.
    if is_delayed or (synapse.shape == "kick" and not cell.type.resets):
        synapse = draw.delayed(synapse, cell.type.period)
    if is_plastic:
        synapse = draw.plastic(synapse, cell.type.period)
    return cells, wired(synapse, draw.one_of(layouts)(size))


def electrical(draw, *, sizes, layouts=(all_to_all,)):
    """Gap junctions, half of the time beside inhibition."""
    cells, inhibition = alike(
        draw, sizes=sizes, layouts=layouts, shapes=CHEMICAL[1:], mismatch=0.4, excites=False
    )
    edges = [(synapse.source, synapse.target) for synapse in inhibition]
    junctions = wired(draw.gap_junction(cells[0]), edges)
    return cells, junctions + inhibition if draw.chance(0.5) else junctions


def two_models(draw):
    group = draw.one_of((FAST, SLOW))
    first = draw.cell(group)
    second = draw.cell([name for name in group if name != first.type_name])
    synapse = partial(draw.synapse, shapes=CHEMICAL[1:], strengths=MODERATE_TO_STRONG)
    there, back = synapse(first, second), synapse(second, first)
    return [first, second], wired(there, [(0, 1)]) + wired(back, [(1, 0)])


def excitatory_inhibitory(draw, *, sizes):
    """Excitatory cells drive one interneuron, which is silent alone or slow, and inhibits them."""
    principal = draw.cell(("traub-miles", "izhikevich-regular", "adex-adapting", "hodgkin-huxley"))
    interneuron = draw.cell(("wang-buzsaki", "izhikevich-fast"))
    lowest_drive, _ = interneuron.type.parameters["i_app"]
    interneuron = with_drive(interneuron, lowest_drive * draw.between(0.2, 0.8))
    count = draw.one_of(sizes) - 1
    shapes = ("exponential", "alpha", "double-exponential", "kinetic", "gated")
    excitation = draw.synapse(principal, interneuron, shapes, excites=True, strengths=(2, 8))
    inhibition = draw.synapse(interneuron, principal, shapes, excites=False, strengths=(0.8, 5))
    synapses = wired(excitation, [(index, count) for index in range(count)])
    synapses += wired(inhibition, [(count, index) for index in range(count)])
    return [*[principal] * count, interneuron], synapses


def weak_first_cell(draw):
    """The first cell has the least drive, and the others inhibit it strongly and for long."""
    cell = draw.cell(("wang-buzsaki", "morris-lecar-1", "traub-miles", "adex-adapting"))
    low, high = cell.type.parameters["i_app"]
    size = draw.one_of((2, 3))
    cells = [with_drive(cell, low), *[with_drive(cell, high)] * (size - 1)]
    shapes = ("exponential", "double-exponential", "kinetic", "gated")
    synapse = draw.synapse(cell, cell, shapes, excites=False, strengths=(2, 8))
    synapse = replace(synapse, decay=rounded(cell.type.period * draw.between(0.3, 0.6)))
    return cells, wired(synapse, all_to_all(size))


def paced(draw, *, sizes, types, periods, **synapse_options):
    """A pacemaker drives the first cell of a chain. `periods` are in those of that cell."""
    size, follower = draw.one_of(sizes), draw.cell(types)
    period = rounded(follower.type.period * draw.between(*periods))
    pacemaker = Cell("pacemaker", {"period": period})
    drive = draw.synapse(pacemaker, follower, **synapse_options)
    if draw.chance(0.5):
        drive = draw.plastic(drive, period)
    onward = draw.synapse(follower, follower, CHEMICAL[1:], strengths=MODERATE_TO_STRONG)
    synapses = wired(drive, [(0, 1)])
    if size > 2:
        synapses += wired(onward, one_way_chain(size)[1:])
    return [pacemaker, *[follower] * (size - 1)], synapses


rebounding = partial(alike, types=REBOUND, shapes=(*FOLLOWING, *GRADED), excites=False)
bursting = partial(alike, shapes=CHEMICAL[1:], strengths=(0.3, 4))

# The circuits take these in turn, so that every seed has all of them.
FAMILIES = (
    ("identical pair", alike),
    ("all-to-all", partial(alike, sizes=(3,), mismatch=0.2)),
    ("rebound pair", partial(rebounding, shapes=("instant",), mismatch=0.3, strengths=(0.55, 1.1))),
    ("ring", partial(alike, sizes=(3, 4, 5), layouts=(one_way_ring,), strengths=(0.5, 5))),
    ("unlike pair", partial(alike, mismatch=1, strengths=(0.5, 5))),
    ("bursters", partial(bursting, types=("hindmarsh-rose",), sizes=(2, 2, 3), mismatch=0.2)),
    ("delayed pair", partial(alike, delay=1, mismatch=0.3)),
    ("chain", partial(alike, sizes=(3, 4, 5), layouts=(chain,), mismatch=0.3, strengths=(0.5, 5))),
    ("excitatory-inhibitory", partial(excitatory_inhibitory, sizes=(2,))),
    ("electrical", partial(electrical, sizes=(3, 4), layouts=(chain, ring))),
    ("plastic pair", partial(alike, plasticity=1, excites=False, strengths=(0.8, 8))),
    ("bursters", partial(bursting, types=("butera",))),
    ("all-to-all", partial(alike, sizes=(4, 5), delay=0.3, strengths=(0.5, 5))),
    (
        "pacemaker",
        partial(paced, sizes=(2, 3, 4), types=TONIC, periods=(0.8, 1.3), strengths=(1, 5)),
    ),
    ("weak first cell", weak_first_cell),
    ("identical pair", partial(alike, types=TONIC[:5], shapes=(*FOLLOWING, *GRADED))),
    ("ring", partial(alike, sizes=(4, 5), layouts=(ring,), delay=0.3, strengths=(0.5, 5))),
    ("electrical", partial(electrical, sizes=(2,))),
    ("bursters", partial(bursting, types=("izhikevich-bursting",), sizes=(2, 3), delay=0.3)),
    (
        "rebound network",
        partial(rebounding, sizes=(3, 4), layouts=(ring, chain), strengths=(1.5, 3)),
    ),
    ("unlike pair", two_models),
    ("excitatory-inhibitory", partial(excitatory_inhibitory, sizes=(3, 4))),
    ("all-to-all", partial(alike, sizes=(3,), delay=0.5, plasticity=0.6, strengths=(0.5, 5))),
    (
        "pacemaker",
        partial(
            paced,
            sizes=(2,),
            types=REBOUND,
            periods=(1.5, 4),
            shapes=("square", "alpha"),
            excites=False,
            strengths=(1, 3),
        ),
    ),
    ("chain", partial(alike, sizes=(3, 4), layouts=(one_way_chain,), mismatch=1, strengths=(1, 5))),
)


def draw_circuit(seed, index):
    family, build = FAMILIES[index % len(FAMILIES)]
    return Circuit(family, *build(Draw(np.random.default_rng([seed, index]))))
