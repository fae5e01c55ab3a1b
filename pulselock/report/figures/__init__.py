"""The pictures of each kind of result. Only --out imports these, and matplotlib with them."""

from pulselock.report.figures import (  # noqa: F401  (Each registers its own.)
    bursting,
    cells,
    circuits,
    inputs,
    maps,
    recordings,
    sweeps,
    tissue,
)
