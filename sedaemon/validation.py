"""Validates input against a pydantic model, and words the mistakes for people.

The wording is the same wherever the input came from.
"""

import types
import typing
from collections.abc import Callable
from typing import Any, NamedTuple

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from sedaemon.errors import InputError
from sedaemon.suggestions import suggest

_MAX_REPORTED = 5
_MAX_KEY_LENGTH = 80

KeyPath = tuple[str | int, ...]


class Mistake(NamedTuple):
    """One fault in an input: the keys that lead to it, and a sentence that says what is wrong."""

    path: KeyPath
    sentence: str

    def __str__(self) -> str:
        return self.under()

    def under(self, *outer_keys: str) -> str:
        """Return `key: sentence`, for an input that itself lies under these keys."""
        key = ".".join(str(part)[:_MAX_KEY_LENGTH] for part in (*outer_keys, *self.path))
        return f"{key}: {self.sentence}" if key else self.sentence

    def as_option(self) -> str:
        """Return `--key: sentence`, for an input that came from the command line."""
        return f"--{str(self.path[0]).replace('_', '-')}: {self.sentence}"


Model = typing.TypeVar("Model", bound=BaseModel)


def validate(
    model: type[Model], data: object, word: Callable[[Mistake], str] = str, context: Any = None
) -> Model:
    """Return the data as a model, or raise an InputError with a line by `word` for each mistake."""
    try:
        return model.model_validate(data, context=context)
    except ValidationError as error:
        # A misspelt key is also a missing one: name the misspelling first.
        problems = sorted(error.errors(), key=lambda problem: problem["type"] == "missing")
        mistakes = [Mistake(p["loc"], _sentence(p, model)) for p in problems[:_MAX_REPORTED]]
        raise InputError("\n".join(map(word, mistakes))) from None


def inner_model(annotation: Any) -> type[BaseModel] | None:
    """Return the model that a field holds, be it optional or in a list."""
    if isinstance(annotation, type) and not isinstance(annotation, types.GenericAlias):
        return annotation if issubclass(annotation, BaseModel) else None
    return next(filter(None, map(inner_model, typing.get_args(annotation))), None)


def _sentence(problem: ErrorDetails, model: type[BaseModel]) -> str:
    path = problem["loc"]
    match problem["type"]:
        case "extra_forbidden":
            return "unknown key." + suggest(str(path[-1]), _keys_at(model, path[:-1]))
        case "missing":
            return "this key is required."
        case "model_type":
            return f"expected keys under this one: {', '.join(_keys_at(model, path))}."
        case "literal_error" | "enum":
            given = str(problem["input"])
            choices = problem["ctx"]["expected"].split("'")[1::2]
            return f"{given[:40]!r} is not allowed.{suggest(given, choices)}"
    message = problem["msg"].removeprefix("Value error, ")
    return message if message.endswith((".", "?")) else f"{message}."


def _keys_at(model: type[BaseModel], path: KeyPath) -> list[str]:
    for part in path:
        field = next((f for name, f in model.model_fields.items() if part in (name, f.alias)), None)
        if field is not None:
            model = inner_model(field.annotation) or model
    return [field.alias or name for name, field in model.model_fields.items()]
