"""Figure 31: a lattice that obeys Dale's principle, and the study that the source proposes for it."""

import networkx
import numpy as np
from common import PYRAMIDAL, Near, Row, report
from matplotlib import pyplot

import pulselock as pl

graph = networkx.grid_2d_graph(5, 5)
excitatory = pl.nernst_shift(PYRAMIDAL, d_alpha=0.05, tau_alpha=200)
figure, axes = pyplot.subplots(2, 3, figsize=(14, 7), layout="constrained", width_ratios=(1, 2, 1))
rows = []
for probability, (layout, raster, exponents) in zip((0.1, 0.2), axes, strict=True):
    circuit = pl.dale_lattice(
        graph, excitatory, inhibitory_cell=PYRAMIDAL, strength=0.02, inhibitory_share=probability
    )
    trains = [
        cell.spikes for cell in pl.simulate(circuit, until=55_000, tolerance=1e-6).cells.values()
    ]
    colours = ["#D55E00" if cell is PYRAMIDAL else "#0072B2" for cell in circuit.cells.values()]
    networkx.draw(graph, {node: node for node in graph}, node_color=colours, ax=layout)
    layout.set_title(f"inhibitory (orange): p = {probability}")
    raster.eventplot([train[train > 53_000] for train in trains], colors=colours)
    raster.set(xlabel="time (ms)", ylabel="cell")
    spectra = [
        pl.multifractal(np.diff(train[train > 5000]), scales=[8, 16, 32, 64]) for train in trains
    ]
    for spectrum, colour in zip(spectra, colours, strict=True):
        exponents.plot(spectrum.q, spectrum.hurst, color=colour, linewidth=0.7)
    exponents.set(xlabel="moment q", ylabel="generalised Hurst exponent")
    rows.append(
        Row(f"median width, probability {probability}", np.median([x.width for x in spectra]))
    )

# No number is published, so check the coupling on three cells, of which the last inhibits.
triangle = networkx.complete_graph(3)
for node, current in zip(triangle, (0.37, 0.47, 0.57), strict=True):
    triangle.nodes[node]["cell"] = PYRAMIDAL.with_values(i_app=current)
triangle.nodes[2]["inhibitory"] = True
circuit = pl.dale_lattice(
    triangle, PYRAMIDAL, strength=0.02, inhibitory_strength=-0.01, inhibitory_share=0
)
third_spikes = [cell.spikes[2] for cell in pl.simulate(circuit, until=300).cells.values()]
rows.append(
    Row("third spikes of three cells", third_spikes, reference=Near([234.36, 216.73, 194.82], 0.05))
)
differences = """The source draws this lattice, but gives no strengths and runs none. The strengths, the
four neighbours and the open edges are ours. A few hundred intervals give only rough exponents."""
report(figure, rows, differences)
