"""Declares an operation, with its name, scope, request and result types, and performs it.

Performing one checks its arguments, has the store refuse its writes if its scope is `read`, and
turns its result into JSON's types.
"""

import asyncio
import contextlib
import functools
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import Annotated, Any, TypeVar, get_type_hints

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    TypeAdapter,
    WithJsonSchema,
)

from sedaemon.clock import from_zigbee, iso
from sedaemon.clusters.dated import FOREVER
from sedaemon.config.fields import Section
from sedaemon.errors import InputError
from sedaemon.headend.context import OperationContext
from sedaemon.store import read_only
from sedaemon.validation import validate

_Function = TypeVar("_Function", bound=Callable[[OperationContext, Any], Awaitable[Any]])


class FinalRefusalError(InputError):
    """A refusal that has had an effect, as a wrong code has. It stays its key's answer."""


class Scope(StrEnum):
    """The right that a caller needs in order to perform an operation."""

    # The store refuses its writes.
    READ = "read"
    FULL = "full"
    # Returns a secret, so only the owner's socket offers it.
    LOCAL = "local"


class Request(Section):
    """The arguments of an operation. Unknown fields are refused, and null counts as left out."""


class View(BaseModel):
    """The base of every operation's result."""

    model_config = ConfigDict(frozen=True, defer_build=True)


def _encodable(text: str) -> str:
    try:
        text.encode()
    except UnicodeEncodeError:
        raise ValueError("this is not UTF-8 text") from None
    return text


# In a view: ISO 8601 in UTC. `moment` makes one from seconds since 2000.
Moment = Annotated[
    datetime, PlainSerializer(iso, str), WithJsonSchema({"type": "string", "format": "date-time"})
]
# In a request: as `OperationContext.time` reads it.
When = Annotated[str, Field(max_length=64, description="now, +30m, 17:00 or ISO 8601.")]
Text = Annotated[str, AfterValidator(_encodable)]
EventId = Annotated[int, Field(ge=0, le=0xFFFFFFFF)]


def moment(time: int | None) -> datetime | None:
    """Convert seconds since 2000 for a view. An unknown or endless time becomes None."""
    return None if time is None or time >= FOREVER else from_zigbee(time)


@dataclass(frozen=True)
class Operation:
    """A named function that every front end offers, with the types of its request and result."""

    name: str
    scope: Scope
    function: Callable[[OperationContext, Any], Awaitable[Any]]

    @functools.cached_property
    def request(self) -> type[Request]:
        kind: type[Request] = list(get_type_hints(self.function).values())[1]
        return kind

    @functools.cached_property
    def response(self) -> TypeAdapter[Any]:
        return TypeAdapter(get_type_hints(self.function, include_extras=True)["return"])

    def parse(self, arguments: object) -> Request:
        return validate(self.request, arguments)

    async def perform(self, context: OperationContext, arguments: object) -> Any:
        """Check the arguments, call the function, and return its result in JSON's types.

        Both conversions run on a thread, as either may be of a year of prices.
        """
        request = await asyncio.to_thread(self.parse, arguments)
        with read_only() if self.scope is Scope.READ else contextlib.nullcontext():
            result = await self.function(context, request)
        return await asyncio.to_thread(lambda: self.response.dump_python(result, mode="json"))


# Filled as the modules of `operations/` are imported. Look operations up through `registry`.
DECLARED: dict[str, Operation] = {}


def operation(name: str, scope: Scope) -> Callable[[_Function], _Function]:
    """Declare the decorated function as the operation of this name."""

    def declare(function: _Function) -> _Function:
        DECLARED[name] = Operation(name, scope, function)
        return function

    return declare
