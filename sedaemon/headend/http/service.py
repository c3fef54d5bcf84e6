"""Handles an HTTP request: authorizes it, finds its route, and turns errors into statuses.

It also serves what is no operation: the dashboard's files and `/health`, which need no token, and
the metrics, `about`, the OpenAPI document and the stream. It limits the requests under way.
"""

import asyncio
import contextlib
import functools
from collections.abc import Awaitable, Callable
from http import HTTPStatus
from importlib import resources
from pathlib import PurePath

from aiohttp import web_response
from aiohttp.web_request import BaseRequest
from aiohttp.web_response import Response, StreamResponse

from sedaemon.config.http import HttpSettings
from sedaemon.errors import InputError, SedaemonError
from sedaemon.headend import metrics
from sedaemon.headend.context import OperationContext
from sedaemon.headend.failures import INTERNAL_ERROR
from sedaemon.headend.http import openapi
from sedaemon.headend.http.about import about
from sedaemon.headend.http.auth import Authorizer
from sedaemon.headend.http.errors import HttpError
from sedaemon.headend.http.routes import PREFIX, Route, json_response, route_at, routes
from sedaemon.headend.http.stream import Streams
from sedaemon.headend.idempotency import KeyReusedError
from sedaemon.store import StoreError, read_only
from sedaemon.suggestions import suggest
from sedaemon.tasks import log_failure

MAX_REQUESTS = 64

_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Server": "sedaemon",
    "X-Content-Type-Options": "nosniff",
}
_FILE_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
# The first that fits.
_STATUSES = (
    (KeyReusedError, HTTPStatus.UNPROCESSABLE_ENTITY),
    (InputError, HTTPStatus.BAD_REQUEST),
    (StoreError, HTTPStatus.SERVICE_UNAVAILABLE),
    (SedaemonError, HTTPStatus.CONFLICT),
)

_Handler = Callable[[BaseRequest], Awaitable[StreamResponse]]


class Service:
    """The handler of all HTTP requests. It reads the dashboard's files, so make it on a thread."""

    def __init__(self, context: OperationContext, settings: HttpSettings) -> None:
        self._context = context
        self._authorizer = Authorizer(settings, context.tokens)
        self._streams = Streams(_HEADERS)
        self._open_requests = 0
        self._file_lock = asyncio.Lock()
        # These tell nothing of the home, so they need no token.
        self._public: dict[str, _Handler] = {"/health": self._health, **_dashboard()}
        self._private: dict[str, _Handler] = {
            "/metrics": self._metrics,
            f"{PREFIX}/about": self._about,
            f"{PREFIX}/openapi.json": self._openapi,
            f"{PREFIX}/stream": self._stream,
        }

    async def __call__(self, request: BaseRequest) -> StreamResponse:
        try:
            response = await self._answer(request)
        except Exception as error:
            response = _failure(error)
        if not response.prepared:
            response.headers.update(_HEADERS)
        return response

    async def _answer(self, request: BaseRequest) -> StreamResponse:
        path = request.path
        self._authorizer.check_host(request)
        if path in self._public:
            _check_method(request, "GET", "HEAD")
            return await self._public[path](request)
        grant = self._authorizer.grant(request)
        if path in self._private:
            method = "GET"
            handler = self._private[path]
        elif route := route_at(path):
            method = route.method
            handler = functools.partial(self._serve, route)
        else:
            hint = self._hint(path)
            raise HttpError(HTTPStatus.NOT_FOUND, f"There is no such route.{hint}")
        _check_method(request, method)
        if request.method == "POST" and grant != "full":
            raise HttpError(HTTPStatus.FORBIDDEN, "That token is read-only. Use the full one.")
        if self._open_requests >= MAX_REQUESTS:
            raise HttpError(
                HTTPStatus.TOO_MANY_REQUESTS,
                f"{MAX_REQUESTS} requests are under way, which is the limit.",
                {"Retry-After": "1"},
            )
        self._open_requests += 1
        try:
            return await handler(request)
        finally:
            self._open_requests -= 1

    async def _serve(self, route: Route, request: BaseRequest) -> Response:
        # One file at a time, or together they could fill gigabytes.
        async with self._file_lock if route.takes_a_file else contextlib.nullcontext():
            return await route.serve(self._context_for(request), request)

    def _context_for(self, request: BaseRequest) -> OperationContext:
        return (
            self._context
            if self._authorizer.grant(request) == "full"
            else self._context.for_read_scope()
        )

    def _hint(self, path: str) -> str:
        paths = [*self._private, *routes()]
        # All paths begin alike, so only a very close one is worth offering.
        return suggest(path, paths, otherwise=f"See {PREFIX}/openapi.json.", likeness=0.9)

    async def _health(self, _request: BaseRequest) -> Response:
        is_up = self._context.supervisor.trouble is None
        try:
            await self._context.node.store.rows("SELECT 1")
        except StoreError:
            is_up = False
        status = HTTPStatus.OK if is_up else HTTPStatus.SERVICE_UNAVAILABLE
        return web_response.json_response({"up": is_up}, status=status)

    async def _metrics(self, _request: BaseRequest) -> Response:
        with read_only():
            text = await metrics.scrape(self._context)
        return Response(body=text, headers={"Content-Type": metrics.CONTENT_TYPE})

    async def _about(self, request: BaseRequest) -> Response:
        return await json_response(
            about(self._context, self._authorizer.grant(request)).model_dump()
        )

    async def _openapi(self, _request: BaseRequest) -> Response:
        return await json_response(await asyncio.to_thread(openapi.document))

    async def _stream(self, request: BaseRequest) -> StreamResponse:
        context = self._context_for(request)
        return await self._streams.serve(context, request, lambda: self._authorizer.grant(request))


def _dashboard() -> dict[str, _Handler]:
    async def send(content: bytes, kind: str, _request: BaseRequest) -> Response:
        return Response(body=content, content_type=kind, charset="utf-8")

    files: dict[str, _Handler] = {}
    for file in (resources.files(__package__) / "dashboard").iterdir():
        if kind := _FILE_TYPES.get(PurePath(file.name).suffix):
            path = f"/{file.name}".removesuffix("index.html")
            files[path] = functools.partial(send, file.read_bytes(), kind)
    return files


def _check_method(request: BaseRequest, *allowed: str) -> None:
    if request.method not in allowed:
        raise HttpError(
            HTTPStatus.METHOD_NOT_ALLOWED,
            f"This route takes {allowed[0]}.",
            {"Allow": ", ".join(allowed)},
        )


def _failure(error: Exception) -> Response:
    if isinstance(error, HttpError):
        return web_response.json_response(
            {"error": str(error)}, status=error.status, headers=error.headers
        )
    for kind, status in _STATUSES:
        if isinstance(error, kind):
            return web_response.json_response({"error": str(error)}, status=status)
    log_failure(error)
    return web_response.json_response(
        {"error": INTERNAL_ERROR},
        status=HTTPStatus.INTERNAL_SERVER_ERROR,
    )
