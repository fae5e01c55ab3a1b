"""XPPAUT's formulas. Operators of one level group from the left, and comparisons bind like powers."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace

from maps.formulas.syntax import COMPARISONS, NUMBER, Parser, Syntax, Token
from pulselock.files.ode.lines import Line, Notes
from pulselock.files.ode.values import NAME

COUNTER = "i'"
WORDS = frozenset({"if", "then", "else", "not", "sum", "of"})
_TOKEN = re.compile(
    rf"(?P<name>[iI]'|{NAME})|(?P<number>{NUMBER})|(?P<sign>\*\*|[<>=!]=|[-+*/^()<>,&|])|(?P<blank> )"
)
_BLANKS = re.compile(r"(\bnot)?\s+", re.IGNORECASE)
_TIGHTEST = ("^", "**", *COMPARISONS)
_LOGIC = {"&": "and", "|": "or"}


@dataclass
class Spellings:
    """Case never matters, so each name is read as its first spelling."""

    first: dict[str, str] = field(default_factory=dict)

    def __call__(self, token: Token) -> Token:
        text = self.first.setdefault(token.text.lower(), token.text)
        return token if text == token.text else replace(token, text=text)


@dataclass(frozen=True, eq=False)
class Sum(Syntax):
    """Its `parts` are the two ends. The `term` has a meaning only once the counter has a value."""

    term: Syntax | None = None


def without_blanks(line: Line) -> Line:
    gaps = _BLANKS.finditer(line.text)
    changes = [(gap.end(1), gap.end(), " ") if gap[1] else (*gap.span(), "") for gap in gaps]
    return line.replaced(changes) if changes else line


def parse(line: Line, spell: Spellings, notes: Notes, arguments: Collection[str] = ()) -> Syntax:
    """The syntax of the formula that is all of `line`. `arguments` are in lower case."""
    if gap := re.search(r"(?<!\bnot)(?<=[\w.])\s+[\w.]", line.text, re.IGNORECASE):
        notes.add(line.token(gap.start()), "a blank splits a name or number; the parts are joined.")
    line = without_blanks(line)
    tokens = [*_tokens(line, spell, arguments), line.token(len(line.text), "end", "")]
    parser = _Parser(tokens, notes)
    syntax = parser.formula()
    if parser.next.kind != "end":
        raise parser.unexpected("an operator or the end of the formula")
    return syntax


def _tokens(line: Line, spell: Spellings, arguments: Collection[str]) -> Iterator[Token]:
    at = 0
    while at < len(line.text):
        matched = _TOKEN.match(line.text, at)
        if matched is None:
            raise line.error(f"{line.text[at]!r} has no meaning in a formula.", at)
        kind, text = str(matched.lastgroup), matched[0].lower()
        if kind == "name" and text not in arguments and text not in WORDS and text != COUNTER:
            yield spell(line.token(at, kind, matched[0]))
        elif kind != "blank":
            yield line.token(at, "sign" if text in WORDS else kind, text)
        at = matched.end()


class _Parser(Parser):
    def __init__(self, tokens: list[Token], notes: Notes) -> None:
        super().__init__("", tokens)
        self._notes = notes
        self._unbracketed: set[Syntax] = set()  # comparisons that no bracket encloses

    def formula(self) -> Syntax:
        self.descend()
        left = self._product()
        while self.next.text in ("+", "-", "|"):
            left = self._join(self.take(), left, self._product())
        self._depth -= 1
        self._unbracketed.discard(left)
        return left

    def _product(self) -> Syntax:
        left = self._signed(tight=False)
        while self.next.text in ("*", "/", "&"):
            left = self._join(self._take_operator(), left, self._signed(tight=False))
        return left

    def _take_operator(self) -> Token:
        """An operator that binds at least as tightly as ``not``, and so cannot precede it in XPPAUT."""
        token = self.take()
        if self.next.text == "not" and token.text != "+":
            self._notes.add(
                self.next,
                f"this 'not' is applied first, though after '{token.text}' XPPAUT computes something "
                "else. Put it in brackets, as in a&(not(b)).",
            )
        return token

    def _signed(self, *, tight: bool) -> Syntax:
        """A sign covers a whole power, but after a `tight` operator only the next operand."""
        if self.next.text not in ("-", "+", "not"):
            return self._single() if tight else self._chain()
        self.descend()
        token, inner = self._take_operator(), self._signed(tight=tight)
        self._depth -= 1
        return inner if token.text == "+" else self._join(token, inner)

    def _chain(self) -> Syntax:
        left, chained = self._single(), False
        while self.next.text in _TIGHTEST:
            token = self._take_operator()
            # In x^2<1 the order is the usual one.
            if chained and (token.text not in COMPARISONS or left in self._unbracketed):
                self._notes.add(
                    token,
                    "powers and comparisons group from the left, as in XPPAUT: a^b^c is (a^b)^c, "
                    "and a<b^c is (a<b)^c. Add brackets to say what is meant.",
                )
            left, chained = Syntax("operator", token, (left, self._signed(tight=True))), True
            if token.text in COMPARISONS:
                self._unbracketed.add(left)
        return left

    def _join(self, token: Token, *parts: Syntax) -> Syntax:
        if token.text in _LOGIC:
            return Syntax("operator", replace(token, text=_LOGIC[token.text]), parts)
        if token.text == "not":
            return Syntax("operator", token, parts)
        for part in self._unbracketed.intersection(parts):
            self._notes.add(
                part.token,
                f"'{part.token.text}' binds tighter than arithmetic, as in XPPAUT: v-1>2 is "
                "v-(1>2). Add brackets to say what is meant.",
            )
        return Syntax("operator", token, parts)

    def _single(self) -> Syntax:
        if self.next.text == "if":
            token = self.next
            parts = tuple(self._clause(word)[0] for word in ("if", "then", "else"))
            syntax = Syntax("operator", token, parts)
        elif self.next.text == "sum":
            syntax = Sum("sum", self.next, self._clause("sum", 2), self._clause("of")[0])
        else:
            syntax = self.atom()
        if self.next.kind in ("name", "number") or self.next.text == "(":
            raise self.next.error("an operator is missing here. A product needs its '*'.")
        return syntax

    def _clause(self, word: str, count: int = 1) -> tuple[Syntax, ...]:
        self.expect(word)
        parts = []
        for index in range(count):
            self.expect("," if index else "(")
            parts.append(self.formula())
        self.expect(")")
        return tuple(parts)
