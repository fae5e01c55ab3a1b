"""Options that several commands share, and how their text is read."""

from __future__ import annotations

import functools
import importlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from pulselock.commands.command_line import RememberingOption

Decorator = Callable[[Any], Any]
# A longer range is far more likely a slip than a wish, and would first fill the memory.
_MAX_VALUES = 1_000_000


def _number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise click.BadParameter(f"'{text}' is not a finite number.")
    return value


def _range(text: str) -> list[float]:
    if ":" not in text:
        return [_number(part) for part in text.split(",")]
    parts = text.split(":")
    if len(parts) != 3 or not parts[2].strip().isdecimal():
        raise click.BadParameter(
            f"'{text}' is no range. Write START:STOP:COUNT, or a list with commas."
        )
    start, stop, count = _number(parts[0]), _number(parts[1]), int(parts[2])
    if not (2 <= count <= _MAX_VALUES or (count == 1 and start == stop)):
        raise click.BadParameter(
            f"COUNT must be from 2 to {_MAX_VALUES}, since both ends are included."
        )
    return [start + (stop - start) * index / (count - 1) for index in range(count - 1)] + [stop]


def _interval(text: str) -> tuple[float, float]:
    ends = text.split(":")
    if len(ends) != 2 or _number(ends[0]) == _number(ends[1]):
        raise click.BadParameter(f"'{text}' is no interval. Write A:B, with two different numbers.")
    return _number(ends[0]), _number(ends[1])


def _named(form: str, read: Callable[[str], Any]) -> _ParsedText:
    def assignment(text: str) -> tuple[str, Any]:
        name, sign, value = text.partition("=")
        if not sign or not name.strip():
            raise click.BadParameter(f"'{text}' must read NAME={form}.")
        return name.strip(), read(value)

    return _ParsedText(f"name={form}", assignment)


def _name_or_number(text: str) -> str | float:
    return text if text[:1].isalpha() else _number(text)


def _pair(text: str) -> tuple[float, float]:
    if text.count(",") != 1:
        raise click.BadParameter(f"'{text}' must be two numbers with a comma between them.")
    first, second = map(_number, text.split(","))
    return first, second


class _ParsedText(click.ParamType):  # type: ignore[type-arg]
    def __init__(self, name: str, read: Callable[[str], Any]) -> None:
        self.name, self._read = name, read

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return self._read(value) if isinstance(value, str) else value


NUMBER, TIME, RANGE = (
    _ParsedText("x", _number),
    _ParsedText("t", _number),
    _ParsedText("range", _range),
)
PAIR = _ParsedText("rise,decay", _pair)
NAMED_RANGE, NAMED_INTERVAL = _named("RANGE", _range), _named("A:B", _interval)
NAMED_VALUE, NAMED_TEXT = _named("VALUE", _number), _named("TEXT", str)


def start(module: str, arguments: dict[str, Any]) -> None:
    """Deliver the `answer` that this `module` of `pulselock.answers` gives for the `arguments`."""
    context = click.get_current_context()
    if context.obj is not None:
        context.obj.append((module, arguments))  # A sweep is only reading the command in its --run.
        return
    if arguments.get("figures") and not arguments["out"]:
        raise click.UsageError("--figures chooses the format of files. Give --out DIR too.")
    from pulselock.commands.delivery import deliver

    work = importlib.import_module(f"pulselock.answers.{module}").answer
    deliver(str(context.command.name), work, arguments)


def group(*decorators: Decorator) -> Decorator:
    def apply(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _keep_if_given(context: click.Context, flag: click.Parameter, value: Any) -> None:
    if value is not None:
        context.params[str(flag.name)] = value


# A sweep stores the arguments of its command. A flag that is absent from them unless it is given
# can be added to a command, and sweeps that were begun without it still resume.
_only_if_given = functools.partial(click.option, expose_value=False, callback=_keep_if_given)


def _names(text: str) -> tuple[str, ...]:
    names = tuple(part.strip() for part in text.split(","))
    if not all(names):
        raise click.BadParameter(f"'{text}' must be names with commas between them, as in v1,v2.")
    return names


def _for_reading(option: Callable[..., Decorator]) -> tuple[Decorator, ...]:
    """The flags that apply to one cell and to a network in one model alike."""
    return (
        option("--named-set", metavar="NAME", help="Use this set of an .ode file."),
        option(
            "--no-noise",
            "noise",
            flag_value=False,
            default=None,
            type=bool,
            help="Hold random terms at their means.",
        ),
        option("--threshold", type=NUMBER, help="A spike is an upward crossing of this."),
        option("--burst-gap", type=TIME, help="Spikes closer than this form one burst."),
    )


named_set, _no_noise, _threshold, _burst_gap = _for_reading(click.option)
cells = _only_if_given(
    "--cells",
    type=_ParsedText("v1,v2,...", _names),
    help="Read a model as a network whose cells have these voltages.",
)
sensitivity = click.option(
    "--sensitivity",
    type=_ParsedText("name", _names),
    multiple=True,
    expose_value=False,
    callback=lambda context, flag, lists: _keep_if_given(context, flag, sum(lists, ()) or None),
    help="Also give each rhythm's derivatives by this parameter, or by 'all'. Repeatable, or a list with "
    "commas.",
)
for_circuit_responses = group(
    _only_if_given(
        "--cell", metavar="NAME", help="For a circuit: the cell that receives the pulse."
    ),
    _only_if_given(
        "--state",
        type=click.IntRange(1),
        metavar="N",
        help="For a circuit: the rhythm, as lock numbers it.  [default: 1]",
    ),
    cells,
)
for_networks = group(cells, *_for_reading(_only_if_given))
freeze = click.option(
    "--freeze",
    metavar="STATE",
    multiple=True,
    help="Make this state or named quantity a parameter. Repeatable, or a list with commas.",
)
for_models = group(
    named_set,
    _no_noise,
    click.option("--voltage", metavar="NAME", help="The state in which spikes are seen."),
    _threshold,
    _burst_gap,
    click.option(
        "--input", metavar="PARAMETER", help="The applied current, to which a stimulus is added."
    ),
    click.option(
        "--capacitance",
        type=_ParsedText("x", _name_or_number),
        help="Instead of --input: a stimulus over this (a name or a number) drives the voltage.",
    ),
)
for_pairs = group(
    click.option(
        "--second-order/--first-order",
        default=None,
        help="Let each input also act on the following cycle.  [default: except in the pair map]",
    ),
    click.option(
        "--functional", is_flag=True, help="Use each cell's settled response to repeated input."
    ),
    click.option(
        "--burst-response", is_flag=True, help="Let each input change the next burst's length."
    ),
)
pulse_decay = group(
    click.option("--decay", type=TIME, help="Make the pulse exponential."),
    click.option("--rise", type=TIME, help="With --decay: make it a double exponential."),
)
pulse_target = group(
    click.option("--reversal", type=NUMBER, metavar="E", help="Make the pulse a conductance."),
    click.option(
        "--site", metavar="NAME", help="The compartment's voltage.  [default: that of --input]"
    ),
)
for_maps = group(
    click.option(
        "--within",
        type=NAMED_INTERVAL,
        multiple=True,
        help="The interval of a coordinate or state. Repeatable.",
    ),
    click.option(
        "--circle", metavar="NAME", multiple=True, help="Make the ends of its interval one point."
    ),
    click.option(
        "--period",
        type=click.IntRange(1, 64),
        default=1,
        metavar="N",
        help="Seek orbits up to this period.  [default: 1]",
    ),
    for_pairs,
)
for_output = group(
    click.option(
        "--json", "as_json", is_flag=True, help="Print one JSON object instead of a table."
    ),
    click.option(
        "--out",
        cls=RememberingOption,
        type=click.Path(file_okay=False, path_type=Path),
        metavar="DIR",
        help="Write data, figures and report.html to this folder.",
    ),
    click.option(
        "--figures",
        type=click.Choice(["png", "svg", "pdf"]),
        help="The format of the figure files under --out.  [default: png]",
    ),
)
for_all = group(
    click.option(
        "--set",
        "changes",
        type=NAMED_VALUE,
        multiple=True,
        help="Change a parameter or initial value; in a circuit, as in A.i_app=41 or '*.strength=0.2'. "
        "Repeatable.",
    ),
    click.option(
        "--tolerance", type=NUMBER, default=1e-10, show_default=True, help="Error allowed per step."
    ),
    click.option(
        "--workers",
        type=click.IntRange(1),
        metavar="N",
        help="Cores to use.  [default: all]",
    ),
    click.option("--seed", type=click.IntRange(0), metavar="N", help="Seed for anything random."),
    for_output,
)


def conditions(context: click.Context, flag: click.Parameter, texts: tuple[str, ...]) -> Any:
    """Reads each COLUMN=VALUE of a flag like --where."""
    parts = [text.partition("=") for text in texts]
    for text, (name, sign, _) in zip(texts, parts, strict=True):
        if not sign or not name.strip():
            raise click.BadParameter(f"'{text}' must read COLUMN=VALUE.")
    values = {name.strip(): value for name, _, value in parts}
    if len(values) < len(parts):
        raise click.BadParameter("a column can have only one value.")
    return values or None


def train_selection(prefix: str, whose: str, events: str) -> Decorator:
    """The flags that pick one train from one file."""
    return group(
        click.option(
            f"--{prefix}column",
            metavar="NAME",
            help=f"The column, channel or NWB series of {whose}, by name or position.",
        ),
        click.option(
            f"--{prefix}where",
            metavar="COLUMN=VALUE",
            multiple=True,
            callback=conditions,
            help=f"Use only these rows of {whose}. Repeatable.",
        ),
        click.option(f"--{prefix}sheet", metavar="NAME", help=f"The .xlsx sheet of {whose}."),
        click.option(
            f"--{prefix}threshold",
            type=NUMBER,
            help=f"Read a sampled trace, whose upward crossings of this are {events}.",
        ),
    )


for_data_files = group(
    click.option(
        "--decimal", type=click.Choice(["point", "comma"]), help="Where a file leaves it unclear."
    ),
    for_output,
    # Nothing here is random or shared out, but a script may give every command these.
    click.option("--seed", type=click.IntRange(0), hidden=True),
    click.option("--workers", type=click.IntRange(1), hidden=True),
)
for_recordings = group(
    train_selection("", "SPIKES", "the spikes"),
    click.option(
        "--hysteresis",
        type=NUMBER,
        help="How far a trace must fall under --threshold between spikes.  [default: by its noise]",
    ),
    click.option("--sampling-interval", type=TIME, help="For a trace that has no column of times."),
    click.option(
        "--time-unit",
        type=click.Choice(["us", "ms", "s", "min", "h"]),
        help="The unit of all times given and printed.  [default: that of SPIKES]",
    ),
    for_data_files,
)
