"""A small writer of LLVM code in which every number is a vector of lanes.

Generated functions work on one array of doubles, the *work array*: a row for each quantity and a
column for each lane. Vectors are explicit, so nothing relies on a compiler's vectoriser, and
LLVM splits or widens them to suit the processor.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

# Unrolled code runs a little faster, but its time of compiling grows with its length.
_LONGEST_UNROLLED_LOOP, _LONGEST_UNROLLED_TABLE = 4, 24
# In instructions. To optimise a longer function takes over a second.
_LONGEST_OPTIMISED = 10_000


@dataclass(frozen=True)
class Offset:
    """A row number that is known only when the code runs."""

    register: str
    shift: int = 0

    def __add__(self, shift: int) -> Offset:
        return Offset(self.register, self.shift + shift)

    __radd__ = __add__


Row = int | Offset


@dataclass(frozen=True, eq=False)
class Lanes:
    """One value in each lane: a `double`, an `i64` or a truth value `i1`."""

    function: Function
    text: str
    kind: str = "double"

    @property
    def typed(self) -> str:
        return f"{self.function.vector(self.kind)} {self.text}"

    def binary(self, instruction: str, other: Lanes | float, kind: str | None = None) -> Lanes:
        right = self.function.lanes(other, self.kind)
        return self.function.compute(f"{instruction} {self.typed}, {right.text}", kind or self.kind)

    def __add__(self, other: Lanes | float) -> Lanes:
        return self.binary("fadd contract", other)

    def __sub__(self, other: Lanes | float) -> Lanes:
        return self.binary("fsub contract", other)

    def __mul__(self, other: Lanes | float) -> Lanes:
        return self.binary("fmul contract", other)

    def __truediv__(self, other: Lanes | float) -> Lanes:
        return self.binary("fdiv", other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __rsub__(self, other: float) -> Lanes:
        return self.function.lanes(other) - self

    def __rtruediv__(self, other: float) -> Lanes:
        return self.function.lanes(other) / self

    def __neg__(self) -> Lanes:
        return self.function.compute(f"fneg {self.typed}")

    def __abs__(self) -> Lanes:
        return self.intrinsic("fabs")

    def __lt__(self, other: Lanes | float) -> Lanes:
        return self.binary("fcmp olt", other, "i1")

    def __le__(self, other: Lanes | float) -> Lanes:
        return self.binary("fcmp ole", other, "i1")

    def __gt__(self, other: Lanes | float) -> Lanes:
        return self.binary("fcmp ogt", other, "i1")

    def __ge__(self, other: Lanes | float) -> Lanes:
        return self.binary("fcmp oge", other, "i1")

    def equals(self, other: Lanes | float) -> Lanes:
        return self.binary("fcmp oeq", other, "i1")

    def __and__(self, other: Lanes) -> Lanes:
        return self.binary("and", other)

    def __or__(self, other: Lanes) -> Lanes:
        return self.binary("or", other)

    def __invert__(self) -> Lanes:
        return self.binary("xor", 1)

    def choose(self, if_true: Lanes | float, if_false: Lanes | float) -> Lanes:
        a, b = self.function.lanes(if_true), self.function.lanes(if_false)
        return self.function.compute(f"select {self.typed}, {a.typed}, {b.typed}")

    def at_least(self, bound: Lanes | float) -> Lanes:
        """The larger of the two. A NaN in this value survives; one in the bound is ignored."""
        return (self < bound).choose(bound, self)

    def at_most(self, bound: Lanes | float) -> Lanes:
        return (self > bound).choose(bound, self)

    def nan_unless_finite(self, other: Lanes) -> Lanes:
        """This value, or NaN where `other` is infinite or NaN."""
        # Zero times either is NaN, and this is one fused instruction where a test takes three.
        return self + other * 0.0

    def reinterpret(self, kind: str) -> Lanes:
        return self.function.compute(f"bitcast {self.typed} to {self.function.vector(kind)}", kind)

    def intrinsic(self, name: str) -> Lanes:
        vector = self.function.vector()
        callee = f"@llvm.{name}.v{self.function.width}f64"
        self.function.module.declare(f"declare {vector} {callee}({vector})")
        return self.function.compute(f"call {vector} {callee}({self.typed})")


class Function:
    """``i64 name(double *work, i64 argument)``, for `width` adjacent lanes of a work array.

    `stride` is the length of a row of the work array. A long one that `is_seldom_run` is compiled
    quickly, and not optimised.
    """

    def __init__(self, module: Module, name: str, width: int, stride: int | str) -> None:
        self.module, self.name, self.width = module, name, width
        self.argument = Offset("%argument")
        self._stride = stride
        self._work = "%work"
        self._lines: list[str] = []
        self._count = 0
        self._block = "start"
        self._result = "0"
        self.is_seldom_run = False

    def vector(self, kind: str = "double") -> str:
        return f"<{self.width} x {kind}>"

    def _register(self, instruction: str) -> str:
        self._count += 1
        self._lines.append(f"  %r{self._count} = {instruction}")
        return f"%r{self._count}"

    def compute(self, instruction: str, kind: str = "double") -> Lanes:
        return Lanes(self, self._register(instruction), kind)

    def lanes(self, value: Lanes | float, kind: str = "double") -> Lanes:
        if isinstance(value, Lanes):
            return value
        text = f"0x{struct.pack('>d', value).hex()}" if kind == "double" else str(int(value))
        return Lanes(self, f"splat ({kind} {text})", kind)

    def _row_number(self, row: Row) -> str:
        if isinstance(row, Offset):
            return self._register(f"add i64 {row.register}, {row.shift}")
        return str(row)

    def _address(self, row: Row) -> str:
        offset = self._register(f"mul i64 {self._row_number(row)}, {self._stride}")
        return self._register(f"getelementptr double, ptr {self._work}, i64 {offset}")

    def __getitem__(self, row: Row) -> Lanes:
        return self.compute(f"load {self.vector()}, ptr {self._address(row)}, align 8")

    def __setitem__(self, row: Row, value: Lanes | float) -> None:
        self._lines.append(f"  store {self.lanes(value).typed}, ptr {self._address(row)}, align 8")

    def call(self, other: Function, argument: Row = 0) -> None:
        self._register(
            f"call i64 @{other.name}(ptr {self._work}, i64 {self._row_number(argument)})"
        )

    def library(self, name: str, arguments: Sequence[Lanes]) -> Lanes:
        """A function of the C library, called for one lane after another."""
        self.module.declare(f"declare double @{name}({', '.join(['double'] * len(arguments))})")
        slots = [f"%slot{index}" for index in range(len(arguments))]
        for slot, argument in zip(slots, arguments, strict=True):
            self._lines.append(f"  store {argument.typed}, ptr {slot}, align 8")
        with self._loop(self.width) as lane:
            places = [self._register(f"getelementptr double, ptr {s}, i64 {lane}") for s in slots]
            values = [f"double {self._register(f'load double, ptr {place}')}" for place in places]
            result = self._register(f"call double @{name}({', '.join(values)})")
            self._lines.append(f"  store double {result}, ptr {places[0]}")
        return self.compute(f"load {self.vector()}, ptr {slots[0]}, align 8")

    def _begin(self, block: str) -> None:
        self._lines.append(f"{block}:")
        self._block = block

    @contextmanager
    def _loop(self, end: int | str, step: int = 1) -> Iterator[str]:
        self._count += 1
        label = f"loop{self._count}"
        before = self._block
        self._lines.append(f"  br label %{label}")
        self._begin(label)
        head = len(self._lines)
        yield f"%{label}.index"
        self._lines.insert(
            head, f"  %{label}.index = phi i64 [0, %{before}], [%{label}.next, %{self._block}]"
        )
        self._lines.append(f"  %{label}.next = add i64 %{label}.index, {step}")
        more = self._register(f"icmp slt i64 %{label}.next, {end}")
        self._lines.append(f"  br i1 {more}, label %{label}, label %{label}.end")
        self._begin(f"{label}.end")

    def each(self, count: int) -> Iterator[Row]:
        """Repeat code over `count` rows. Only the work array carries values out of the loop."""
        if count <= _LONGEST_UNROLLED_LOOP:
            yield from range(count)
        else:
            with self._loop(count) as index:
                yield Offset(index)

    def listed(self, table: Sequence[Sequence[int]]) -> Iterator[Sequence[Row]]:
        """Repeat code for each line of a `table` of row numbers. A long one compiles as data."""
        if len(table) <= _LONGEST_UNROLLED_TABLE:
            yield from table
            return
        columns, name = len(table[0]), f"@{self.name}.table{self._count}"
        numbers = ", ".join(f"i32 {number}" for line in table for number in line)
        self.module.declare(f"{name} = private constant [{len(table) * columns} x i32] [{numbers}]")
        with self._loop(len(table) * columns, columns) as index:
            line = self._register(f"getelementptr i32, ptr {name}, i64 {index}")
            places = [
                self._register(f"getelementptr i32, ptr {line}, i64 {k}") for k in range(columns)
            ]
            words = [self._register(f"load i32, ptr {place}") for place in places]
            yield [Offset(self._register(f"sext i32 {word} to i64")) for word in words]

    def sum_of(self, row: Row, other: Row) -> Row:
        return Offset(self._register(f"add i64 {self._row_number(row)}, {self._row_number(other)}"))

    @contextmanager
    def across_columns(self) -> Iterator[None]:
        """Repeat code along a whole row, whose length is a multiple of the width."""
        with self._loop(self._stride, self.width) as column:
            self._work = self._register(f"getelementptr double, ptr %work, i64 {column}")
            yield
            self._work = "%work"

    @contextmanager
    def if_argument(self) -> Iterator[None]:
        """Code that runs only when the function's argument is not zero."""
        wanted = self._register("icmp ne i64 %argument, 0")
        label = f"if{self._count}"
        self._lines.append(f"  br i1 {wanted}, label %{label}, label %{label}.end")
        self._begin(label)
        yield
        self._lines.append(f"  br label %{label}.end")
        self._begin(f"{label}.end")

    def return_lanes(self, truth: Lanes) -> None:
        """Return one bit for each lane."""
        bits = self._register(f"bitcast {truth.typed} to i{self.width}")
        self._result = (
            bits if self.width == 64 else self._register(f"zext i{self.width} {bits} to i64")
        )

    def text(self) -> str:
        is_hasty = self.is_seldom_run and len(self._lines) > _LONGEST_OPTIMISED
        attributes = "nounwind noinline optnone" if is_hasty else "nounwind"
        return "\n".join(
            [
                f"define i64 @{self.name}(ptr %work, i64 %argument) {attributes} {{",
                "start:",
                *(f"  %slot{index} = alloca {self.vector()}, align 8" for index in range(2)),
                *self._lines,
                f"  ret i64 {self._result}",
                "}",
            ]
        )


class Module:
    """Functions that are compiled together."""

    def __init__(self) -> None:
        self._functions: list[Function] = []
        self._declarations: dict[str, None] = {}

    def function(self, name: str, *, width: int, stride: int | None) -> Function:
        """A new function. Without a `stride`, it takes the length of a row as its argument."""
        self._functions.append(Function(self, name, width, stride or "%argument"))
        return self._functions[-1]

    def declare(self, declaration: str) -> None:
        self._declarations[declaration] = None

    def text(self) -> str:
        return "\n".join([*self._declarations, *(function.text() for function in self._functions)])
