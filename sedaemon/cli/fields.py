"""Options and arguments that are passed to an operation as they are typed.

Their choices, defaults and help are those of the request's field of the same name. The daemon
checks the values, so the operations, which take a second to import, are only needed for the help.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import click

_Command = TypeVar("_Command", bound=Callable[..., Any])
Schema = dict[str, Any]


def field_option(operation: str, *names: str, **settings: Any) -> Callable[[_Command], _Command]:
    """Like `click.option`. A `help` that is given replaces the field's description."""
    return click.option(*names, cls=_FieldOption, operation=operation, **settings)


def field_argument(operation: str, name: str, **settings: Any) -> Callable[[_Command], _Command]:
    """Like `click.argument`, for a field with choices."""
    return click.argument(name, type=RequestField(operation, name), **settings)


class RequestField(click.types.StringParamType):
    """A field of an operation's request, as the type of a parameter."""

    def __init__(self, operation: str, field: str) -> None:
        self.operation = operation
        self.field = field

    @functools.cached_property
    def schema(self) -> Schema:
        schema: Schema = _request_schema(self.operation)["properties"][self.field]
        return schema

    @property
    def choices(self) -> list[str]:
        return list(_choices(self.schema, _request_schema(self.operation)))

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str | None:
        return click.Choice(self.choices).get_metavar(param, ctx) if self.choices else None


class _FieldOption(click.Option):
    def __init__(self, names: list[str], operation: str, **settings: Any) -> None:
        super().__init__(names, **settings)
        self._field = RequestField(operation, str(self.name))
        if self.type is click.STRING:
            self.type = self._field

    def get_help_record(self, ctx: click.Context) -> tuple[str, str] | None:
        text = self.help or self._field.schema.get("description", "")
        default = self._field.schema.get("default")
        if default and "Default" not in text:
            text = f"{text} Default: {default}.".strip()
        self.help = text
        return super().get_help_record(ctx)


@functools.cache
def _request_schema(operation: str) -> Schema:
    from sedaemon.headend.registry import find

    return find(operation).request.model_json_schema()


def _choices(schema: Schema, whole: Schema) -> Iterator[str]:
    if "$ref" in schema:
        schema = whole["$defs"][schema["$ref"].rpartition("/")[2]]
    yield from schema.get("enum", ())
    if "const" in schema:
        yield schema["const"]
    if "items" in schema:
        yield from _choices(schema["items"], whole)
    for alternative in schema.get("anyOf", ()):
        yield from _choices(alternative, whole)
