"""The figures of an answer, and the page that holds it all."""

from __future__ import annotations

import base64
import io
import warnings
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import matplotlib

from maps import display, progress
from pulselock import __version__
from pulselock.answers.answer import Answer
from pulselock.report.figures.picture import Picture, pictures_of
from pulselock.report.orbits import orbit_panel

# Text stays text, which journals ask for and drawing programs can edit.
_STYLE: Any = {"svg.fonttype": "none", "pdf.fonttype": 42, "text.usetex": False}
_PNG_DPI, _PRINT_DPI, _SCREEN_DPI = 200, 300, 96


def _source(name: str) -> str:
    return resources.files("pulselock.report").joinpath(name).read_text("utf-8")


def _figure(picture: Picture, folder: Path, format: str) -> dict[str, Any]:
    """Write the picture's file, and give what the page needs to show it."""
    file, image = folder / f"{picture.name}.{format}", io.BytesIO()
    if format != "png":
        picture.figure.savefig(file, dpi=_PRINT_DPI)
    picture.figure.savefig(image, format="png", dpi=_PNG_DPI)
    if format == "png":
        file.write_bytes(image.getvalue())
    return {
        "picture": picture,
        "file": file.name,
        "image": base64.b64encode(image.getvalue()).decode(),
        "size": [round(inches * _SCREEN_DPI) for inches in picture.figure.get_size_inches()],
        # Only now is it settled where the axes lie in the image.
        "orbits": picture.map and orbit_panel(picture.map, picture.figure.axes[0], picture.steps),
    }


def write_report(
    folder: Path,
    answer: Answer,
    *,
    title: str,
    command_line: str,
    settings: str,
    format: str,
) -> None:
    """Write each picture in this `format`, and `report.html`, which needs no other file."""
    # A user's own style could crop an image, which would shift the clicks on it.
    style = _STYLE | {"savefig.bbox": "standard"}
    with progress.task("drawing"), matplotlib.rc_context(style), warnings.catch_warnings():
        # Such a letter shows as a box in a PNG, and as itself in an SVG.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figures = [_figure(picture, folder, format) for picture in pictures_of(answer.result)]
    headline, *details = answer.blocks
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    text = environment.from_string(_source("page.html")).render(
        title=title,
        headline=headline,
        details=display.as_html(details),
        subject=display.as_html(answer.subject.blocks),
        warnings=answer.warnings,
        figures=figures,
        command_line=command_line,
        settings=settings,
        style=_source("page.css"),
        script=_source("orbits.js") if any(figure["orbits"] for figure in figures) else "",
        version=__version__,
    )
    # A file's name may hold bytes that are no text.
    (folder / "report.html").write_text(text, encoding="utf-8", errors="replace")
