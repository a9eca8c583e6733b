"""Turns a function of an options model into a public function, and registers it as a command."""

import functools
import inspect
import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from chunkstat.options.base import Options

Returned = TypeVar("Returned")


@dataclass(frozen=True)
class Command:
    name: str
    options: type[Options]
    function: Callable[[Any], Any]
    example: str
    prints_json: bool

    def run(self, options: Options) -> Any:
        return _run(self.function, options)


COMMANDS: dict[str, Command] = {}


def public(model: type[Options]) -> Callable[[Callable[[Any], Returned]], Callable[..., Returned]]:
    """Give a function of a model the model's fields as its arguments and their documentation."""

    def wrap(function: Callable[[Any], Returned]) -> Callable[..., Returned]:
        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Returned:
            given = dict(zip(model.positional, arguments, strict=False))
            if len(given) < len(arguments) or given.keys() & keywords.keys():
                raise TypeError(f"{function.__name__}() takes {', '.join(model.positional)}, then keywords")
            return _run(function, model.parse(given | keywords))

        fields = model.model_fields
        names = [*model.positional, *(key for key in fields if key not in model.positional)]
        call.__signature__ = inspect.Signature([_parameter(model, key) for key in names])  # type: ignore[attr-defined]
        described = "\n".join(f"{key}\n    {fields[key].description}" for key in names)
        call.__doc__ = f"{inspect.getdoc(function)}\n\nParameters\n----------\n{described}"
        return call

    return wrap


def command(
    name: str, model: type[Options], example: str, *, prints_json: bool = False
) -> Callable[[Callable[[Any], Returned]], Callable[..., Returned]]:
    """A public function that is a command too. With `prints_json`, `--json` prints `to_dict()`."""

    def register(function: Callable[[Any], Returned]) -> Callable[..., Returned]:
        COMMANDS[name] = Command(name, model, function, example, prints_json)
        return public(model)(function)

    return register


def _run(function: Callable[[Any], Returned], options: Options) -> Returned:
    log = logging.getLogger("chunkstat")
    level = log.level
    if getattr(options, "quiet", False):
        log.setLevel(logging.WARNING)
    try:
        return function(options)
    finally:
        log.setLevel(level)


def _parameter(model: type[Options], name: str) -> inspect.Parameter:
    field = model.model_fields[name]
    kind = (
        inspect.Parameter.POSITIONAL_OR_KEYWORD
        if name in model.positional
        else inspect.Parameter.KEYWORD_ONLY
    )
    return inspect.Parameter(
        name, kind, default=inspect.Parameter.empty if field.is_required() else field.default
    )
