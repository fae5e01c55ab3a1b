"""The command as it was typed, so that a report can say how to repeat it."""

from __future__ import annotations

import os
import shlex
import subprocess
from collections.abc import Iterator, Mapping
from typing import Any

import click

_KEY = "pulselock.typed"


class RememberingOption(click.Option):
    """An option that keeps the text of its command's flags, which click drops once it has read them."""

    def handle_parse_result(
        self, ctx: click.Context, opts: Mapping[str, Any], args: list[str]
    ) -> tuple[Any, list[str]]:
        ctx.meta[_KEY] = dict(opts)
        return super().handle_parse_result(ctx, opts, args)


def _words(parameter: click.Parameter, typed: Any) -> Iterator[str]:
    if isinstance(parameter, click.Option) and parameter.is_flag:
        yield (parameter.opts if typed else parameter.secondary_opts or parameter.opts)[0]
        return
    for text in typed if isinstance(typed, list | tuple) else [typed]:
        if isinstance(text, str):
            yield from [parameter.opts[0], text] if isinstance(parameter, click.Option) else [text]


def command_line(seed: int | None = None) -> str:
    """The running command, quoted for a shell, with any `seed` that it drew for itself."""
    context = click.get_current_context()
    typed = context.meta[_KEY] | ({} if seed is None else {"seed": str(seed)})
    words = ["pulselock", str(context.info_name)]
    for parameter in context.command.params:
        if parameter.name in typed:
            words += _words(parameter, typed[parameter.name])
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
