"""pulselock multifractal"""

from __future__ import annotations

from maps import display
from maps.errors import error_context
from maps.results import Columns
from neurons.intervals import MultifractalSpectrum, multifractal
from pulselock.answers.answer import Answer, Arguments, Subject, csv_file, picked
from pulselock.answers.recordings import naming_flags
from pulselock.files.selection import Selection
from pulselock.files.series import read_series


def answer(arguments: Arguments) -> Answer:
    path, options = arguments["subject"], picked(arguments, "order", "both_ends")
    choice = Selection(
        **picked(arguments, "column", "where", "sheet", "decimal"),
        trace_advice="first save its spikes with `pulselock bursts`",
    )
    with naming_flags(path=path):
        series, of_spikes = read_series(path, choice, of_spikes=arguments["spikes"])
    if arguments["scales"] is not None:
        # An even range seldom falls on whole numbers.
        options["scales"] = sorted({round(scale) for scale in arguments["scales"]})
    if arguments["q"] is not None:
        options["q"] = sorted(set(arguments["q"]))
    with error_context(path):
        spectrum = multifractal(series, **options)
    analysed = "the intervals between spikes" if of_spikes else "the series"
    width = display.show(spectrum.width, 3)
    return Answer(
        [
            f"The multifractal spectrum of {analysed} has a width of {width}.",
            "",
            *spectrum.blocks(),
        ],
        spectrum.record() | {"of_spikes": of_spikes},
        subject=Subject.of_text(path),
        files={"spectrum.csv": csv_file(lambda: _by_moment(spectrum))},
        result=spectrum,
    )


def _by_moment(spectrum: MultifractalSpectrum) -> Columns:
    columns = spectrum.attributes("q", "hurst")
    for scale, fluctuation in zip(spectrum.scales, spectrum.fluctuation.T, strict=True):
        columns[f"fluctuation at {scale}"] = fluctuation
    return columns
