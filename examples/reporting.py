"""How the scripts of the gallery check their numbers and report them.

A script lists a `Row` for each quantity. A row is compared with what its source publishes, and with
a reference value where there is one. Reference values were computed from the source's equations by
separate programs, before this library was written, and each came with its own tolerance.
"""

import sys
import textwrap
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np


def flatten(values):
    """One value, or any nesting of lists and arrays, as a flat list."""
    if isinstance(values, np.ndarray | np.generic):
        values = values.tolist()
    if isinstance(values, list | tuple):
        return [item for part in values for item in flatten(part)]
    return [values]


def show(values, digits=8):
    parts = [f"{x:.{digits}g}" if isinstance(x, float) else str(x) for x in flatten(values)]
    return ", ".join(parts) or "none"


class Exactly:
    """Counts or words, which must be equal."""

    def __init__(self, *values):
        self.values = flatten(values)

    def matches(self, computed):
        return flatten(computed) == self.values

    def __str__(self):
        return show(self.values)


class Near:
    """Numbers with an absolute tolerance, which may be one for all or one for each."""

    def __init__(self, values, tolerance):
        self.values, self.tolerance = flatten(values), tolerance

    def matches(self, computed):
        computed = np.array(flatten(computed), dtype=float)
        if len(computed) != len(self.values):
            return False
        return bool(np.all(np.abs(computed - self.values) <= self.tolerance))

    def __str__(self):
        return f"{show(self.values)} (+- {show(self.tolerance, digits=2)})"


class Printed(Near):
    """Numbers as the source prints them, such as "6.769, 0.3541".

    Each may be off by one unit in its last digit, since the sources both round and truncate.
    """

    def __init__(self, text):
        numbers = [Decimal(part) for part in text.split(",")]
        last_digits = [10.0 ** number.as_tuple().exponent for number in numbers]
        super().__init__([float(number) for number in numbers], last_digits)
        self.text = text

    def __str__(self):
        return self.text


class Between:
    """A range that must hold every computed value."""

    def __init__(self, low, high):
        self.low, self.high = low, high

    def matches(self, computed):
        values = flatten(computed)
        return bool(values) and all(self.low <= value <= self.high for value in values)

    def __str__(self):
        return f"{self.low:g} to {self.high:g}"


@dataclass(frozen=True)
class Differs:
    """What the source prints, where we are known to get something else."""

    text: str

    def __str__(self):
        return self.text


Expected = Exactly | Near | Between


@dataclass(frozen=True)
class Row:
    """A computed quantity. Plain text in `published`, such as "plotted", is shown but not checked."""

    name: str
    computed: object
    published: Expected | Differs | str = "-"
    reference: Expected | None = None

    def __post_init__(self):
        if isinstance(self.published, Differs) and self.reference is None:
            raise ValueError(f"{self.name!r} differs from print, so it needs a reference value")

    @property
    def checks(self):
        return [x for x in (self.published, self.reference) if isinstance(x, Expected)]

    @property
    def wrong(self):
        return not all(expected.matches(self.computed) for expected in self.checks)

    @property
    def verdict(self):
        if not self.checks:
            return "not checked"
        if self.wrong:
            return "WRONG"
        if isinstance(self.published, Differs):
            return "differs from print, agrees with the reference"
        return "agrees"


def report(figure, rows, differences=""):
    """Print the rows and save the figure. If a row is wrong, exit with status 1."""
    for row in rows:
        print(f"{row.name}: {row.verdict}")
        print(f"    computed   {show(row.computed)}")
        if row.published != "-":
            print(f"    published  {row.published}")
        if row.reference is not None:
            print(f"    reference  {row.reference}")
    file = Path(sys.argv[0]).stem + ".png"
    figure.savefig(file, dpi=130)
    print("", textwrap.fill(" ".join(differences.split()), 100), f"wrote {file}", sep="\n")
    print(f"checked {sum(1 for row in rows if row.checks)} of {len(rows)} rows")
    wrong = [row.name for row in rows if row.wrong]
    if wrong:
        sys.exit("wrong: " + "; ".join(wrong))
