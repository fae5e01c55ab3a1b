"""pulselock pattern"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from maps import InputError
from maps.display import counted
from maps.results import Columns, point_columns, side_by_side
from neurons import Model, RegimeMap, firing_pattern, regime_map, simulate
from pulselock.answers.answer import Answer, Arguments, csv_file, picked
from pulselock.answers.sentences import listed
from pulselock.answers.subjects import by_name, described, model_of, warn_if_set

# Spikes are only counted, which allows so many times the tolerance of other work, up to a limit.
_LOOSER, _MAX_TOLERANCE = 100, 1e-3
# Enough for the figure to show the spikes of a long run.
_SAMPLES = 100_001


def answer(arguments: Arguments) -> Answer:
    model, pairs = model_of(arguments), [text.split("=") for text in arguments["partners"]]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError("--partners must read A=B, with the names of two states.")
    options = {
        **picked(arguments, "until", "transient"),
        "marker": dict([arguments["marker"]]) if arguments["marker"] else None,
        "partners": dict(pairs),
        "tolerance": min(_LOOSER * arguments["tolerance"], _MAX_TOLERANCE),
    }
    if arguments["vary"]:
        return _over_grid(model, options, arguments)
    pattern = firing_pattern(model, **options)
    run = simulate(model, until=options["until"], samples=_SAMPLES) if arguments["out"] else None
    return Answer(
        [f"The pattern is {pattern.phrase()}."],
        pattern.record() | pattern.attributes("spikes", "peaks"),
        pattern.notes(),
        subject=described(model),
        result=run,
    )


def _over_grid(model: Model, options: Mapping[str, Any], arguments: Arguments) -> Answer:
    vary = {name: sorted(set(x)) for name, x in by_name("--vary", arguments["vary"]).items()}
    warn_if_set(arguments, vary)
    regimes = regime_map(model, vary, **options, workers=arguments["workers"])
    counts = Counter(regimes.name.flat).most_common()
    kinds = listed(f"{name} at {number}" for name, number in counts)
    headline = f"Of {counted(regimes.name.size, 'point')}, the pattern is {kinds}."
    return Answer(
        [headline, "", *regimes.blocks()],
        regimes.record(),
        regimes.notes(),
        subject=described(model),
        files={"patterns.csv": csv_file(lambda: _without_reasons(regimes))},
        result=regimes,
    )


def _without_reasons(regimes: RegimeMap) -> Columns:
    """In the file, the name "failed" says as much."""
    return side_by_side(
        point_columns(regimes.values),
        {name: np.ravel(x) for name, x in regimes.attributes("name", "period", "spikes").items()},
    )
