"""Maps each operation that a token may reach to an HTTP method and path, and serves it there.

A read is a GET, and one that returns rows is offered as CSV too. An order is a POST, which is
performed only once if it has an Idempotency-Key. An operation that returns a secret has no route.
"""

import asyncio
import functools
from dataclasses import dataclass
from typing import Any, get_args, get_origin, get_type_hints

from aiohttp.web_request import BaseRequest
from aiohttp.web_response import Response

from sedaemon.errors import InputError
from sedaemon.headend import json_text
from sedaemon.headend.context import OperationContext
from sedaemon.headend.http import request_parsing
from sedaemon.headend.http.csv_export import to_csv
from sedaemon.headend.idempotency import perform_once
from sedaemon.headend.operation import Operation, Scope, View
from sedaemon.headend.registry import operations

PREFIX = "/api/v1"
KEEP_KEYS_SECONDS = 86_400
MAX_KEY_LENGTH = 200
_TAKES_A_FILE = ("price.import",)


@dataclass(frozen=True)
class Route:
    """Serves one operation over HTTP, as JSON or as CSV."""

    operation: Operation
    as_csv: bool = False

    @property
    def method(self) -> str:
        return "GET" if self.operation.scope is Scope.READ else "POST"

    @property
    def path(self) -> str:
        suffix = ".csv" if self.as_csv else ""
        return f"{PREFIX}/{self.operation.name.replace('.', '/')}{suffix}"

    @property
    def takes_a_file(self) -> bool:
        return self.operation.name in _TAKES_A_FILE

    async def serve(self, context: OperationContext, request: BaseRequest) -> Response:
        if self.method == "POST":
            return await json_response(await self._post(context, request))
        result = await self.operation.perform(context, request_parsing.query(request))
        if not self.as_csv:
            return await json_response(result)
        name = self.operation.name.replace(".", "-")
        return Response(
            body=await asyncio.to_thread(to_csv, _columns(self.operation), result),
            content_type="text/csv",
            charset="utf-8",
            headers={"Content-Disposition": f'attachment; filename="{name}.csv"'},
        )

    async def _post(self, context: OperationContext, request: BaseRequest) -> Any:
        name = self.operation.name
        key = request.headers.get("Idempotency-Key")
        limit = (
            request_parsing.MAX_FILE_BYTES if self.takes_a_file else request_parsing.MAX_BODY_BYTES
        )
        arguments = await request_parsing.body(request, limit)
        if key is None:
            return await self.operation.perform(context, arguments)
        key = key.strip('"')
        if not (0 < len(key) <= MAX_KEY_LENGTH and key.isascii() and key.isprintable()):
            raise InputError(f"Idempotency-Key is 1 to {MAX_KEY_LENGTH} ASCII characters.")
        return await perform_once(context, f"http:{key}", name, arguments, KEEP_KEYS_SECONDS)


@functools.cache
def routes() -> dict[str, Route]:
    """Return every route, by its path."""
    return {r.path: r for _, each in sorted(operations().items()) for r in _routes_of(each)}


def route_at(path: str) -> Route | None:
    name = path.removeprefix(f"{PREFIX}/").removesuffix(".csv").replace("/", ".")
    found = operations().get(name)
    return next((each for each in _routes_of(found) if each.path == path), None) if found else None


@functools.cache
def _routes_of(operation: Operation) -> list[Route]:
    """Return the routes of an operation. One that returns a secret has none."""
    if operation.scope is Scope.LOCAL:
        return []
    if operation.scope is Scope.READ and _columns(operation):
        return [Route(operation), Route(operation, as_csv=True)]
    return [Route(operation)]


async def json_response(value: object) -> Response:
    text = await asyncio.to_thread(json_text.dumps, value)
    return Response(text=text + "\n", content_type="application/json")


def _columns(operation: Operation) -> list[str]:
    """Return the columns of an operation's CSV, or none unless it returns a list of views."""
    result = get_type_hints(operation.function)["return"]
    row = get_args(result)[0] if get_origin(result) is list else None
    return list(row.model_fields) if isinstance(row, type) and issubclass(row, View) else []
