"""An operation is declared once: its name, its scope, and its typed request and response."""

import asyncio
import contextlib
import difflib
import functools
import gc
import importlib
import pkgutil
import threading
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from types import ModuleType
from typing import Annotated, Any, TypeVar, get_type_hints

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    TypeAdapter,
    ValidationError,
    WithJsonSchema,
)

from sedaemon.clock import from_zigbee, iso
from sedaemon.clusters.dated import FOREVER
from sedaemon.config.fields import Section
from sedaemon.errors import InputError
from sedaemon.headend.site import Site
from sedaemon.store import read_only

_PACKAGE = "sedaemon.headend.operations"
_ELSEWHERE = {"identity": "network"}
_MAX_REPORTED = 3
_RARELY = 1000

_Function = TypeVar("_Function", bound=Callable[[Site, Any], Awaitable[Any]])


class Scope(StrEnum):
    # The store refuses its writes.
    READ = "read"
    FULL = "full"
    # Returns a secret, so only the owner's socket offers it.
    LOCAL = "local"


class Request(Section):
    """Unknown fields are refused, and null is the same as leaving a field out."""


class View(BaseModel):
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
# In a request: as `Site.time` reads it.
When = Annotated[str, Field(max_length=64, description="now, +30m, 17:00 or ISO 8601.")]
Text = Annotated[str, AfterValidator(_encodable)]
EventId = Annotated[int, Field(ge=0, le=0xFFFFFFFF)]


def moment(time: int | None) -> datetime | None:
    """None for an unknown time, and for the end of what has none."""
    return None if time is None or time >= FOREVER else from_zigbee(time)


@dataclass(frozen=True)
class Operation:
    name: str
    scope: Scope
    function: Callable[[Site, Any], Awaitable[Any]]

    @functools.cached_property
    def request(self) -> type[Request]:
        kind: type[Request] = list(get_type_hints(self.function).values())[1]
        return kind

    @functools.cached_property
    def response(self) -> TypeAdapter[Any]:
        return TypeAdapter(get_type_hints(self.function, include_extras=True)["return"])

    def parse(self, arguments: object) -> Request:
        try:
            return self.request.model_validate(arguments)
        except ValidationError as error:
            problems = [
                (".".join(map(str, each["loc"])), each["msg"].removeprefix("Value error, "))
                for each in error.errors()[:_MAX_REPORTED]
            ]
            lines = [
                f"{f'{key[:80]}: ' * bool(key)}{text}{'.' * (not text.endswith(('.', '?')))}"
                for key, text in problems
            ]
            raise InputError("\n".join(lines)) from None

    async def perform(self, site: Site, arguments: object) -> Any:
        """From and to JSON's types. Both run on a thread, as either may be a year of prices."""
        with _few_full_collections():
            request = await asyncio.to_thread(self.parse, arguments)
            with read_only() if self.scope is Scope.READ else contextlib.nullcontext():
                result = await self.function(site, request)
            return await asyncio.to_thread(lambda: self.response.dump_python(result, mode="json"))


@contextlib.contextmanager
def _few_full_collections() -> Iterator[None]:
    """Each stops all threads to walk every row of an import, and finds no garbage there."""
    young, middle, old = gc.get_threshold()
    gc.set_threshold(young, middle, _RARELY)
    try:
        yield
    finally:
        # Of operations that overlap, only the first knows the usual value.
        if old != _RARELY:
            gc.set_threshold(young, middle, old)


_DECLARED: dict[str, Operation] = {}
# While it is held, an operation may be declared whose module has not run to its end.
_IMPORTING = threading.Lock()


def operation(name: str, scope: Scope) -> Callable[[_Function], _Function]:
    def declare(function: _Function) -> _Function:
        _DECLARED[name] = Operation(name, scope, function)
        return function

    return declare


def import_whole(module: str) -> ModuleType:
    """The way to import, once the daemon has started, what declares or imports operations."""
    with _IMPORTING:
        return importlib.import_module(module)


@functools.cache
def operations() -> dict[str, Operation]:
    """All of them. `find` takes less time and memory."""
    for module in _modules():
        import_whole(f"{_PACKAGE}.{module}")
    return _DECLARED


def find(name: str) -> Operation:
    """It may import, so a running daemon uses `load`."""
    return _required(name, _look_up(name))


async def load(name: str) -> Operation:
    return _required(name, await load_if_any(name))


async def load_if_any(name: str) -> Operation | None:
    """An import from an SD card would stall the event loop, so it is done on a thread."""
    found = _DECLARED.get(name)
    return found if found and not _IMPORTING.locked() else await asyncio.to_thread(_look_up, name)


async def perform(site: Site, name: str, arguments: object) -> Any:
    return await (await load(name)).perform(site, arguments)


def _look_up(name: str) -> Operation | None:
    """Imports only modules whose names begin with the operation's first word."""
    word = name.partition(".")[0]
    with _IMPORTING:
        for module in _modules():
            if name not in _DECLARED and f"{module}_".startswith(f"{_ELSEWHERE.get(word, word)}_"):
                importlib.import_module(f"{_PACKAGE}.{module}")
        return _DECLARED.get(name)


def _required(name: str, found: Operation | None) -> Operation:
    if found is None:
        close = difflib.get_close_matches(name[:60], list(_DECLARED), 1)
        hint = f"Did you mean {close[0]}?" if close else "Check its name, and the daemon's release."
        raise InputError(f"There is no operation {name[:60]!r}. {hint}")
    return found


@functools.cache
def _modules() -> list[str]:
    return [each.name for each in pkgutil.iter_modules(importlib.import_module(_PACKAGE).__path__)]
