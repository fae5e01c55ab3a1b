import json
import shlex

import pytest

from pulselock.commands.main import run


@pytest.fixture
def ode(tmp_path):
    """Save a text, with " / " between its lines, and return the path."""

    def save(text, name="cell.ode"):
        path = tmp_path / name
        path.write_bytes(text if isinstance(text, bytes) else text.replace(" / ", "\n").encode())
        return path

    return save


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run a command line in an empty folder, and return its JSON or else its error."""
    monkeypatch.chdir(tmp_path)

    def call(line, status=0):
        assert run([*shlex.split(line), "--json"]) == status
        printed = capsys.readouterr()
        return printed.err if status else json.loads(printed.out)

    return call
