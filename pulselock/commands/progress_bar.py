"""A progress bar on standard error, which appears only when the work takes a while."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from maps import progress

_QUIET_SECONDS = 0.7


class _Bar:
    def __init__(self) -> None:
        self.label, self.fraction = "working", 0.0
        self.done = threading.Event()

    @contextmanager
    def follow(self, label: str) -> Iterator[progress.Report]:
        self.label, self.fraction = label, 0.0
        yield lambda fraction: setattr(self, "fraction", fraction)

    def draw(self) -> None:
        if self.done.wait(_QUIET_SECONDS):
            return
        from rich import progress as bars
        from rich.console import Console

        columns = (
            "{task.description}",
            bars.BarColumn(),
            bars.TaskProgressColumn(),
            bars.TimeElapsedColumn(),
        )
        console = Console(stderr=True)
        with bars.Progress(
            *columns, console=console, transient=True, redirect_stdout=False
        ) as display:
            task = display.add_task(self.label, total=1.0)
            while not self.done.wait(0.1):
                display.update(task, description=self.label, completed=min(self.fraction, 0.999))


@contextmanager
def progress_bar() -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    bar = _Bar()
    drawing = threading.Thread(target=bar.draw, daemon=True)
    drawing.start()
    try:
        with progress.listening(bar.follow):
            yield
    finally:
        bar.done.set()
        drawing.join()
