"""Parses a command that comes by MQTT, and holds the rules that make a late one harmless.

An order that may be late needs an id, an expiry, and dates in its times. This module also works out
which operations `mqtt.commands` allows. `inbox` performs the commands.
"""

import fnmatch
import functools
import json
import re
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import Annotated, Any, get_args, get_type_hints

from pydantic import AfterValidator, BeforeValidator, Field

from sedaemon.clock import iso
from sedaemon.config.fields import Section
from sedaemon.config.site import Name, check_name
from sedaemon.errors import InputError
from sedaemon.headend.operation import Operation, Scope, When
from sedaemon.headend.registry import find, operations
from sedaemon.suggestions import suggest
from sedaemon.textfile import decode
from sedaemon.validation import validate

MAX_BYTES = 256 * 1024
MAX_DEPTH = 16
# Also how long the broker is asked to keep a site's session.
LONGEST_LIFE = timedelta(days=7)
# The sender's clock may be ahead of ours.
_SLACK = timedelta(hours=1)
_FORM = 'A command is JSON, such as {"id": "a1", "operation": "status", "arguments": {}}.'


def _text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _instant(value: Any) -> datetime:
    try:
        moment = datetime.fromisoformat(str(value).strip().upper())
    except ValueError:
        moment = None
    if moment is None or moment.tzinfo is None or not 2000 <= moment.year < 2136:
        raise ValueError("write a time with its offset, such as 2030-01-31T17:00Z")
    return moment


def _shallow(value: Any) -> Any:
    level = [value]
    for _ in range(MAX_DEPTH):
        inner = (each.values() if isinstance(each, dict) else each for each in level)
        level = [item for items in inner for item in items if isinstance(item, dict | list)]
    if level:
        raise ValueError(f"they are nested deeper than {MAX_DEPTH}")
    return value


_Id = Annotated[Name, BeforeValidator(_text)]


class Command(Section):
    """A message that asks for one operation."""

    id: _Id | None = None
    operation: str = Field(max_length=64)
    arguments: Annotated[dict[str, Any], AfterValidator(_shallow)] = Field(default_factory=dict)
    expires: Annotated[datetime, BeforeValidator(_instant)] | None = None
    # An earlier command. What that made at each site has its own id there.
    of: _Id | None = None

    def has_expired(self, now: datetime) -> bool:
        return self.expires is not None and self.expires <= now

    def check_time(self, now: datetime) -> None:
        if self.expires is None:
            return
        if self.has_expired(now):
            raise InputError(f"The command expired at {iso(self.expires)}.")
        if self.expires > now + LONGEST_LIFE + _SLACK:
            raise InputError(f"expires: a command lasts {LONGEST_LIFE.days} days at most.")

    def check_may_be_late(self, operation: Operation, reason: str) -> None:
        """Raise unless the command means the same whenever it arrives, and however often."""
        if operation.scope is Scope.READ:
            return
        if self.id is None or self.expires is None:
            raise InputError(f"{reason}, so it needs `id` and `expires`.")
        times = _time_fields(operation)
        has_duration = self.arguments.get("duration") is not None
        for name in times:
            value = self.arguments.get(name)
            is_missing = value is None and name == "start" and has_duration
            if is_missing or not (value is None or is_dated(value)):
                raise InputError(
                    f"{reason}, so `{name}` must be a date and time, such as 2030-01-31T17:00Z."
                )


def find_offered(name: str) -> Operation:
    """Return the operation of this name, unless it returns a secret."""
    operation = find(name)
    if operation.scope is Scope.LOCAL:
        raise InputError(f"{name} returns a secret, so only the owner's socket offers it.")
    return operation


def allowed_operations(patterns: Sequence[str], more: Iterable[Operation] = ()) -> frozenset[str]:
    """Return the names that `mqtt.commands` stands for.

    `more` are the operations of extensions that do not run yet.
    """
    if not patterns:
        return frozenset()
    scopes = {each.name: each.scope for each in (*operations().values(), *more)}
    public = {name: scope for name, scope in scopes.items() if scope is not Scope.LOCAL}
    found: set[str] = set()
    for pattern in patterns:
        names = [
            name
            for name, scope in public.items()
            if pattern in (Scope.FULL, scope) or fnmatch.fnmatchcase(name, pattern)
        ]
        if not names:
            hint = suggest(pattern[:60], ["read", "full", *public])
            if pattern in scopes:
                hint = " It returns a secret, so only the command line offers it."
            raise InputError(f"mqtt.commands: {pattern[:60]!r} names no operation for MQTT.{hint}")
        found.update(names)
    return frozenset(found)


def is_dated(time: object) -> bool:
    """Return whether a time has a date, which `now`, `+1h` and `17:00` have not."""
    return bool(re.match(r"\s*\d{4}-\d\d-\d\d", str(time)))


def names_a_time(payload: bytes) -> bool:
    """Return whether a command or a reading has an expiry, or any time other than now."""
    try:
        document = read_json(payload)
        if isinstance(document, dict) and "operation" not in document:
            times = [document.get("at")]
        else:
            command = parse(document)
            fields = _time_fields(find(command.operation))
            times = [command.expires, *(command.arguments.get(name) for name in fields)]
    except InputError:
        # It is a bare number, or else it will be refused whatever the time is.
        return False
    return any(time not in (None, "now") for time in times)


def read_json(payload: bytes) -> Any:
    """Parse a message. A number with a fraction stays text, so that no digit of it is lost."""
    if len(payload) > MAX_BYTES:
        raise InputError(f"The message is larger than the limit of {MAX_BYTES:,} bytes.")
    text = decode(payload, "The message")
    try:
        return json.loads(text, parse_float=str, parse_constant=str)
    except json.JSONDecodeError as error:
        raise InputError(
            f"The message is not JSON at line {error.lineno}, column {error.colno}: {error.msg}."
        ) from None
    except (ValueError, RecursionError):
        raise InputError("The message is nested too deeply, or has a number too long.") from None


def id_in(document: Any) -> str | None:
    """Return the command's id for the reply's topic, even if the rest is wrong."""
    claimed = _text(document.get("id")) if isinstance(document, dict) else None
    try:
        return check_name(claimed) if isinstance(claimed, str) else None
    except ValueError:
        return None


def parse(document: Any) -> Command:
    if not isinstance(document, dict):
        raise InputError(_FORM)
    try:
        return validate(Command, document)
    except InputError as error:
        raise InputError(f"{error} {_FORM}") from None


@functools.cache
def _time_fields(operation: Operation) -> list[str]:
    hints = get_type_hints(operation.request, include_extras=True)
    return [name for name, hint in hints.items() if When in (hint, *get_args(hint))]
