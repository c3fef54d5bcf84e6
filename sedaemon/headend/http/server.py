"""Runs the HTTP server: opens its socket, with or without TLS, and limits its connections.

At the start it has any missing token made and stored, and announces the address.
"""

import asyncio
import contextlib
import ipaddress
import logging
import os
import ssl
from collections.abc import AsyncIterator

from aiohttp.web_server import Server

from sedaemon.config.http import LOOPBACK, HttpSettings
from sedaemon.errors import SedaemonError
from sedaemon.headend.context import OperationContext
from sedaemon.headend.http.service import Service
from sedaemon.headend.tls import server_context

MAX_CONNECTIONS = 128
IDLE_SECONDS = 30
_HANDSHAKE_SECONDS = 10
_SHUTDOWN_SECONDS = 0.5

# aiohttp logs a malformed request with its text, which may hold a token. Service logs our faults.
_SILENT = logging.Logger(__name__, logging.CRITICAL + 1)


@contextlib.asynccontextmanager
async def running(context: OperationContext) -> AsyncIterator[None]:
    """Serve HTTP while the block lasts."""
    settings = context.node.config.http
    assert settings is not None
    tls = await asyncio.to_thread(server_context, settings)
    await context.tokens.load()
    server = Server(
        await asyncio.to_thread(Service, context, settings),
        logger=_SILENT,
        access_log=None,
        keepalive_timeout=IDLE_SECONDS,
        auto_decompress=False,
    )
    listener = await _listen(server, settings, tls)
    try:
        _announce(context, settings, listener.sockets[0].getsockname()[1])
        yield
    finally:
        context.http_url = None
        listener.close()
        server.pre_shutdown()
        await server.shutdown(_SHUTDOWN_SECONDS)


class _RefusedConnection(asyncio.Protocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        transport.close()


async def _listen(
    server: Server, settings: HttpSettings, tls: ssl.SSLContext | None
) -> asyncio.Server:
    def connect() -> asyncio.Protocol:
        # Descriptors must remain for the database, and for opening the stick again.
        return server() if len(server.connections) < MAX_CONNECTIONS else _RefusedConnection()

    try:
        return await asyncio.get_running_loop().create_server(
            connect,
            settings.host,
            settings.port,
            ssl=tls,
            ssl_handshake_timeout=_HANDSHAKE_SECONDS if tls else None,
        )
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else "this machine has no such address"
        raise SedaemonError(
            f"Cannot listen on {settings.listen}: {cause}. Change http.listen."
        ) from None


def _announce(context: OperationContext, settings: HttpSettings, port: int) -> None:
    address = ipaddress.ip_address(settings.host)
    if address.is_unspecified:
        host = LOOPBACK if address.version == 4 else "[::1]"
    else:
        host = settings.listen.rpartition(":")[0]
    url = context.http_url = f"{'https' if settings.certificate else 'http'}://{host}:{port}"
    context.node.events.emit("http.listening", f"The dashboard and the API are at {url}.", url=url)
    if not address.is_loopback and not settings.certificate:
        context.node.events.emit(
            "http.unencrypted",
            "Tokens and install codes cross the network in the clear. Set http.certificate.",
            logging.WARNING,
        )
