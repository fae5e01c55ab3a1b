"""The grammar of formulas: text to tokens to a syntax tree that remembers where each part stood."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from maps.errors import InputError

# Far beyond any model, so that a wrong file is refused before it is parsed.
MAX_CHARACTERS = 200_000
# The parser recurses a few frames for each level, and Python allows a thousand.
MAX_NESTING = 60

NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    r"(?P<blank>[^\S\n]+|\#[^\n]*)"
    rf"|(?P<number>{NUMBER})|(?P<name>{NAME})"
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/^()<>=,;:'\n])"
)
KEYWORDS = frozenset({"and", "or", "not", "if", "else", "when"})
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# How tightly each operator binds; the order is Python's.
_BINDING = {"or": 1, "and": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6}
_NOT, _SIGN = 3, 7


@dataclass(frozen=True)
class Token:
    """`text` stood at `position` in `source`. `origin` names a source that is not the main one."""

    kind: str
    text: str
    position: int
    source: str
    origin: str = ""

    @property
    def place(self) -> str:
        line = self.source.count("\n", 0, self.position) + 1
        return f"line {line} of {self.origin}" if self.origin else f"line {line}"

    def error(self, message: str) -> InputError:
        """An error that quotes the line and points at this token."""
        start = self.source.rfind("\n", 0, self.position) + 1
        line = self.source[start:].partition("\n")[0].replace("\t", " ")
        column = self.position - start
        place = f"{self.place}, column {column + 1}"
        first = max(min(len(line) - len(line.lstrip()), column), column - 60)
        quoted = line[first : column + 40].rstrip()
        return InputError(f"{place}: {message}\n    {quoted}\n    {' ' * (column - first)}^")


@dataclass(frozen=True, eq=False)
class Syntax:
    """A `number`, a `name`, a `call`, or an `operator` on its `parts`."""

    kind: str
    token: Token
    parts: tuple[Syntax, ...] = ()


def _tokens(source: str) -> list[Token]:
    if not isinstance(source, str):
        raise InputError(f"a formula must be text, not {source!r}.")
    if len(source) > MAX_CHARACTERS:
        raise InputError(f"the text has {len(source)} characters; the limit is {MAX_CHARACTERS}.")
    tokens, position, depth = [], 0, 0
    while position < len(source):
        matched = _TOKEN.match(source, position)
        if matched is None:
            raise Token("sign", source[position], position, source).error(
                f"{source[position]!r} has no meaning in a formula."
            )
        text, kind = matched.group(), str(matched.lastgroup)
        if text == "(":
            depth += 1
        elif text == ")":
            depth -= 1
        # As in Python, a formula continues over lines inside brackets.
        if kind != "blank" and not (text == "\n" and depth > 0):
            tokens.append(Token("sign" if text in KEYWORDS else kind, text, position, source))
        position = matched.end()
    return [*tokens, Token("end", "", len(source.rstrip()), source)]


class Parser:
    """Reads formulas from a text, one after another. Another grammar brings its own `tokens`."""

    def __init__(self, source: str, tokens: Sequence[Token] = ()) -> None:
        self._tokens = tokens or _tokens(source)
        self._index = 0
        self._depth = 0

    @property
    def next(self) -> Token:
        return self._tokens[self._index]

    def take(self) -> Token:
        token = self.next
        if token.kind != "end":
            self._index += 1
        return token

    def accept(self, *texts: str) -> bool:
        found = self.next.text in texts
        if found:
            self._index += 1
        return found

    def unexpected(self, wanted: str) -> InputError:
        text = self.next.text
        actual = {"": "the end", "\n": "the end of the line"}.get(text, repr(text))
        return self.next.error(f"expected {wanted}, found {actual}.")

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected(repr(text))

    def name(self) -> Token:
        if self.next.kind != "name":
            raise self.unexpected("a name")
        return self.take()

    def formula(self) -> Syntax:
        value = self._operation(1)
        if self.next.text != "if":
            return value
        token = self.take()
        condition = self._operation(1)
        self.expect("else")
        self.descend()
        otherwise = self.formula()
        self._depth -= 1
        return Syntax("operator", token, (condition, value, otherwise))

    def descend(self) -> None:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise self.next.error(
                f"the formula nests more than {MAX_NESTING} deep. Give its parts names."
            )

    def _operation(self, weakest: int) -> Syntax:
        self.descend()
        left = self._operand()
        compared = False
        while _BINDING.get(self.next.text, 0) >= weakest:
            token = self.take()
            if compared and token.text in COMPARISONS:
                raise token.error("comparisons do not chain. Write 'a < b and b < c'.")
            compared = token.text in COMPARISONS
            left = Syntax("operator", token, (left, self._operation(_BINDING[token.text] + 1)))
        self._depth -= 1
        return left

    def _operand(self) -> Syntax:
        if self.next.text in ("-", "+", "not"):
            token = self.take()
            inner = self._operation(_NOT if token.text == "not" else _SIGN)
            return inner if token.text == "+" else Syntax("operator", token, (inner,))
        base = self.atom()
        if self.next.text in ("^", "**"):
            return Syntax("operator", self.take(), (base, self._operation(_SIGN)))
        if self.next.kind in ("name", "number") or self.next.text == "(":
            raise self.next.error("an operator is missing here. A product needs its '*'.")
        return base

    def atom(self) -> Syntax:
        if self.next.kind == "number":
            if math.isinf(float(self.next.text)):
                raise self.next.error("this number is too large.")
            return Syntax("number", self.take())
        if self.accept("("):
            inner = self.formula()
            self.expect(")")
            return inner
        if self.next.kind != "name":
            raise self.unexpected("a number, a name or '('")
        token = self.take()
        if not self.accept("("):
            return Syntax("name", token)
        arguments = [self.formula()]
        while self.accept(","):
            arguments.append(self.formula())
        self.expect(")")
        return Syntax("call", token, tuple(arguments))
