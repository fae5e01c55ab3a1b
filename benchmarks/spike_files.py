"""How long spike files take to load and analyse, and how that grows with their size.

Run it as ``python benchmarks/spike_files.py``. Each figure is the least of three runs, in seconds
of wall time.
"""

import tempfile
import timeit
from functools import partial
from pathlib import Path

import numpy as np

from maps import display
from neurons.recordings import estimate_response, find_bursts
from pulselock import read_spikes

SIZES = (100_000, 1_000_000)


def tasks(size, folder):
    times = np.cumsum(np.random.default_rng(0).gamma(100, 0.001, size))
    cells = [f"{time:.5f}" for time in times]
    files = {
        "load one column": ("time", "{}", ".", "utf-8"),
        "load three columns": ("unit,time (s),note", '1,{},"ok"', ".", "utf-8"),
        "load UTF-16 with decimal commas": ("Cell 3\r\nunit;time\r", "1;{}\r", ",", "utf-16"),
    }
    for index, (name, (header, row, mark, encoding)) in enumerate(files.items()):
        path = folder / f"{index}.csv"
        rows = (row.format(cell.replace(".", mark)) for cell in cells)
        path.write_bytes("\n".join([header, *rows]).encode(encoding))
        assert np.abs(read_spikes(path).times - times).max() < 1e-5
        yield name, partial(read_spikes, path)
    yield "find bursts", partial(find_bursts, times, burst_gap=0.1)
    yield "estimate a PRC", partial(estimate_response, times, np.arange(1, times[-1], 1.0))


def main():
    seconds = {}
    with tempfile.TemporaryDirectory() as folder:
        for size in SIZES:
            for name, task in tasks(size, Path(folder)):
                runs = timeit.repeat(task, setup="gc.enable()", number=1, repeat=3)
                seconds.setdefault(name, []).append(min(runs))
    rows = ([name, f"{a:.3f}", f"{b:.3f}", f"{b / a:.1f}"] for name, (a, b) in seconds.items())
    print(
        display.as_text(
            [
                display.Table.of_rows(
                    ["task", *(f"{size:,} spikes" for size in SIZES), "ratio"], rows
                )
            ]
        )
    )


if __name__ == "__main__":
    main()
