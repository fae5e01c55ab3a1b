"""The examples in the README and the manual run, and print what they say they print."""

import contextlib
import io
import re
import shlex
from pathlib import Path

import pytest
from matplotlib import pyplot

from pulselock.commands.main import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)(?: title=\"(.*?)\")?\n(.*?)^```", re.MULTILINE | re.DOTALL)
NUMBER = r"-?\d+\.?\d*(?:e[-+]?\d+)?"


def assert_same_output(printed, shown):
    assert re.sub(NUMBER, "#", printed).split() == re.sub(NUMBER, "#", shown).split()
    numbers = [[float(x) for x in re.findall(NUMBER, text)] for text in (printed, shown)]
    # The last digits, and differences that are mere noise, depend on the processor.
    assert numbers[0] == pytest.approx(numbers[1], rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, printed = {}, io.StringIO()
    for language, file, code in BLOCK.findall(page.read_text("utf-8")):
        if file:
            Path(file).write_text(code)
        elif language == "output":
            assert_same_output(printed.getvalue(), code)
        elif language in ("python", "sh"):
            printed = io.StringIO()
            with contextlib.redirect_stdout(printed):
                if language == "python":
                    exec(compile(code, page.name, "exec"), names)
                for line in code.splitlines() if language == "sh" else ():
                    if (
                        command := line.partition("pulselock ")[2]
                    ) and "pip install" not in command:
                        assert run(shlex.split(command, comments=True)) == 0, line
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link, section in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / link if link else page
        assert target.exists(), link
        if section:
            headings = re.findall("^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert section in [
                re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings
            ]
