"""The names of options: those that are passed on, and those that have two spellings."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

from maps.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])


def keyword_options(function: Callable[..., Any]) -> list[str]:
    """The keyword-only options of a function or a class."""
    parameters = inspect.signature(function).parameters.values()
    return [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]


def also_spelt(option: str, synonym: str) -> Callable[[Function], Function]:
    """Let a function take its keyword-only `option` under the name `synonym` too.

    A released name can never be withdrawn.
    """

    def decorate(function: Function) -> Function:
        @functools.wraps(function)
        def call(*arguments: Any, **options: Any) -> Any:
            if synonym in options:
                if option in options:
                    raise InputError(f"{option} and {synonym} are one option. Give only {option}.")
                options[option] = options.pop(synonym)
            return function(*arguments, **options)

        signature = inspect.signature(function)
        parameters = list(signature.parameters.values())
        parameters.append(signature.parameters[option].replace(name=synonym))
        call.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        return cast(Function, call)

    return decorate
