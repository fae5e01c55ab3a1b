"""What each line of a file states."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

from maps.formulas.scope import MAX_TERMS, Definition
from maps.formulas.syntax import Syntax, Token
from neurons.models.equations import refuse_repeats
from pulselock.files.ode.grammar import Spellings, parse, without_blanks
from pulselock.files.ode.lines import Line, Notes
from pulselock.files.ode.tables import MAX_VALUES, Table, read_table
from pulselock.files.ode.values import NAME, items, leading_number, listed_items, name_of

# Far more than a published model has. Compiling a larger one would seem to hang.
MAX_NAMES = 5000

_KEYWORD = re.compile(r"([a-z]\w*)(?:\s+(?=[^\s=])|$)", re.IGNORECASE)
_OPERATOR = re.compile(r"(?<!\de)(?<=[\w)])[-+*/^]", re.IGNORECASE)
_LEFT_SIDE = re.compile(
    rf"d(?P<fraction>{NAME})/dt|(?P<prime>{NAME})'|(?P<next>{NAME})\(t\+1\)|(?P<start>{NAME})\(0\)"
    rf"|!(?P<derived>{NAME})|(?P<function>{NAME})\((?P<arguments>[\w,]+)\)|(?P<fixed>{NAME})",
    re.IGNORECASE,
)
_LOST_START = re.compile(r"\w+\s+\(|[^=]*=\s*\+")
_UNSUPPORTED = {
    "sp": "'special' (network sums) is not supported. Write the sum with sum(...)of(...).",
    "ma": "'markov' chains are not supported. Write equations for the fraction in each state.",
    "v": "Volterra equations are not supported. Write them as differential equations.",
    "so": "algebraic equations ('solve') are not supported. Solve for the variable in a formula.",
    "ex": "'export' calls a compiled library, which is never loaded. Write its formulas here.",
    "op": "'option' files are not supported. Put their settings on an @ line.",
}
# Boundary conditions and the choice of columns leave the equations as they are.
_IGNORED = ("b", "on")


@dataclass(frozen=True)
class Global:
    token: Token
    sign: int
    condition: Syntax
    assignments: list[tuple[Token, Syntax]]


class Statements:
    """The statements of a file by kind, each in the file's order."""

    def __init__(self, spell: Spellings, notes: Notes) -> None:
        self.spell, self.notes = spell, notes
        self.defined: list[Token] = []
        self.parameters: dict[str, float] = {}
        self.constants: list[str] = []  # what a shift from a parameter counts: noises too
        self.numbers: dict[str, float] = {}
        self.initial: dict[str, tuple[Token, float | Syntax]] = {}
        self._set_by_array: set[str] = set()
        self.rates: dict[str, Syntax] = {}
        self.fixed: list[Definition] = []
        self.derived: list[Definition] = []
        self.functions: list[Definition] = []
        self.outputs: list[tuple[Token, Syntax]] = []
        self.wieners: list[Token] = []
        self.tables: dict[str, Table] = {}
        self.globals: list[Global] = []
        self.sets: dict[str, Line] = {}
        self.options: list[tuple[str, Line]] = []
        self.steps = False
        self._terms = 0

    def read(self, line: Line, from_array: bool) -> None:
        keyword = _KEYWORD.match(line.text)
        left, equals, _ = line.text.partition("=")
        side = without_blanks(line.part(0, len(left)))
        form = _LEFT_SIDE.fullmatch(side.text) if equals else None
        if line.text.startswith("@"):
            self._read_options(line)
        elif keyword and not (form and line.text[keyword.end()] in "('/"):
            self._read_keyword(line, keyword[1].lower(), line.part(keyword.end()))
        elif form:
            if form["start"] and _LOST_START.match(line.text) and not from_array:
                self.notes.add(
                    line.token(),
                    "this initial value is read, though XPPAUT takes 0 if a blank stands before "
                    "'(0)' or the value begins with '+'.",
                )
            self._read_equation(side, form, line.part(len(left) + 1), from_array)
        elif side.text == "0" and equals:
            raise line.error(_UNSUPPORTED["so"])
        elif line.text.isdecimal() and not self.defined:
            raise line.error(
                "a file that begins with a number has XPPAUT's old syntax, which is not supported. "
                "Write each equation as x'=..."
            )
        else:
            raise line.error(
                "this is no statement. Expected x'=, dx/dt=, x(t+1)=, x(0)=, f(x)=, name=, "
                "or a keyword such as par."
            )

    def _formula(self, line: Line, arguments: Collection[str] = ()) -> Syntax:
        # Each operator brings an operand. Counted before parsing, so that a refusal is quick.
        self._terms += 2 * len(_OPERATOR.findall(line.text))
        if self._terms > MAX_TERMS:
            raise line.error(f"the formulas expand to more than {MAX_TERMS} terms.")
        return parse(line, self.spell, self.notes, arguments)

    def _name(self, line: Line) -> Token:
        return self.spell(name_of(line))

    def _define(self, line: Line) -> Token:
        if len(self.defined) == MAX_NAMES:
            raise line.error(f"the file defines more than {MAX_NAMES} names.")
        self.defined.append(self._name(line))
        return self.defined[-1]

    def _read_equation(self, left: Line, form: re.Match[str], right: Line, array: bool) -> None:
        kind = next(kind for kind, text in form.groupdict().items() if text)
        written = left.part(*form.span(kind))
        if kind == "start":
            name = self._name(written)
            if array:
                self.initial[name.text] = name, self._formula(right)
                self._set_by_array.add(name.text)
            else:
                self._set_initial(name, leading_number(right, self.notes))
            return
        name = self._define(written)
        if kind == "function":
            listed = left.part(*form.span("arguments"))
            tokens = [name_of(argument) for argument, _ in items(listed)]
            arguments = tuple(token.text.lower() for token in tokens)
            refuse_repeats(map(Spellings(), tokens), "an argument")
            self.functions.append(Definition(name, arguments, self._formula(right, set(arguments))))
        elif kind == "fixed":
            self.fixed.append(Definition(name, (), self._formula(right)))
        elif kind == "derived":
            self.derived.append(Definition(name, (), self._formula(right)))
            self.constants.append(name.text)
        else:
            self.rates[name.text] = self._formula(right)
            self.steps |= kind == "next"

    def _read_keyword(self, line: Line, word: str, rest: Line) -> None:
        readers: dict[str, Callable[[Line], None]] = {
            "p": lambda rest: self._read_constants(rest, self.parameters),
            "n": lambda rest: self._read_constants(rest, self.numbers),
            "i": self._read_initial,
            "w": self._read_noises,
            "au": self._read_output,
            "g": self._read_global,
            "ta": self._read_table,
            "se": self._read_set,
        }
        start = next((start for start in (*readers, *_UNSUPPORTED) if word.startswith(start)), "")
        # A lone word is more likely a stray name than a keyword with nothing to say.
        alone = not rest.text and word not in ("par", "param", "params", "init", "number")
        if start == "i":
            self._note_tab(line)
        if start in readers and not alone:
            readers[start](rest)
        elif start and not alone:
            raise line.error(_UNSUPPORTED[start])
        elif word.startswith(_IGNORED) and not alone:
            return
        elif re.fullmatch(r"[\w\s,.]+", line.text):
            self.notes.add(line.token(), "these words state nothing and are skipped, as in XPPAUT.")
        else:
            raise line.error(
                f"'{line.text[: len(word)][:40]}' begins no statement. Use par, number, init, aux, "
                "global, wiener, table or set, or begin a comment with '#'."
            )

    def _read_constants(self, line: Line, kind: dict[str, float]) -> None:
        for written, value in listed_items(line, self.notes):
            if written.text.endswith("(0)"):
                self.notes.add(
                    written.token(),
                    "an initial value among parameters has no effect, as in XPPAUT. Use 'init'.",
                )
                continue
            name = self._define(written).text
            kind[name] = leading_number(value, self.notes)
            self.constants.append(name)

    def _read_initial(self, line: Line) -> None:
        for written, value in listed_items(line, self.notes):
            self._set_initial(self._name(written), leading_number(value, self.notes))

    def _set_initial(self, name: Token, value: float) -> None:
        if name.text in self._set_by_array:
            self.notes.add(
                name,
                f"this value of '{name.text}' replaces that of its array's formula. In XPPAUT the "
                "formula wins, wherever it stands.",
            )
        self.initial[name.text] = name, value

    def _note_tab(self, line: Line) -> None:
        if tab := re.search(r"(?<![, \t])\t+[^ \t,]", line.text):
            self.notes.add(
                line.token(tab.start()),
                "this tab is read as a blank, though XPPAUT loses what follows it. Use a blank.",
            )

    def _read_noises(self, line: Line) -> None:
        for written, _ in items(line):
            self.wieners.append(self._define(written))
            self.constants.append(self.wieners[-1].text)

    def _read_output(self, line: Line) -> None:
        name, value = _sides(line)
        # It is only the heading of a column, and published files have such as "P.E.".
        token = without_blanks(name).token(kind="name")
        full = self.spell.first.get(token.text.lower(), token.text)
        if full.lower() != token.text.lower():
            token = replace(token, text=full)
        self.outputs.append((token, self._formula(value)))

    def _read_global(self, line: Line) -> None:
        sign = re.match(r"[-+]?[01](?![\w.])", line.text)
        opening = line.text.rfind("{")
        if not sign or opening < 0 or not line.text.rstrip(";").endswith("}"):
            raise line.error(
                "a reset reads 'global SIGN CONDITION {x=...;y=...}', with a sign of 1, -1 or 0."
            )
        condition = line.part(sign.end(), opening)
        if condition.text.startswith("{") and condition.text.endswith("}"):
            condition = condition.part(1, -1)
        syntax, body = self._formula(condition), line.part(opening + 1, line.text.rindex("}"))
        pieces = (body.part(*piece.span()) for piece in re.finditer(r"[^;]+", body.text))
        sides = (_sides(piece) for piece in pieces if piece.text)
        assignments = [(self._name(name), self._formula(value)) for name, value in sides]
        self.globals.append(Global(condition.token(), int(sign[0]), syntax, assignments))

    def _read_table(self, line: Line) -> None:
        end = len(line.text.split()[0])
        name = self._define(line.part(0, end))
        self.tables[name.text] = read_table(name, line.part(end), self._formula, self.notes)
        listed = (table for table in self.tables.values() if isinstance(table.values, tuple))
        if sum(table.points for table in listed) > 4 * MAX_VALUES:
            raise line.error(f"the tables in files hold more than {4 * MAX_VALUES} points in all.")

    def _read_set(self, line: Line) -> None:
        parts = re.fullmatch(r"([^{}]+)\{([^{}]*)\}?", line.text)
        if not parts:
            raise line.error("a named set reads 'set NAME {a=1,b=2}'.")
        self.sets[parts[1].strip()] = line.part(*parts.span(2))

    def _read_options(self, line: Line) -> None:
        self._note_tab(line)
        if line.text[1:2].strip() or re.search(r"\s=|=\s", line.text):
            self.notes.add(
                line.token(),
                "all these options are read, though XPPAUT loses one that touches the '@' or has "
                "a blank beside its '='.",
            )
        self.options += [(name.text.lower(), value) for name, value in items(line.part(1)) if value]


def _sides(line: Line) -> tuple[Line, Line]:
    left, equals, _ = line.text.partition("=")
    if not equals or not left.strip():
        raise line.error("expected NAME=FORMULA.")
    return line.part(0, len(left)), line.part(len(left) + 1)
