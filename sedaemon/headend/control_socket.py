"""The owner's way in: a Unix socket that takes one line of JSON and answers with one.

The line is {"operation": name, "arguments": {...}}. The answer is {"result": ...}, or
{"error": text, "status": the command's exit status}. A result may come with "consequences", which
are sentences such as that a supply was cut. If the line has "ask_first": true, such an order is not
carried out, and its error has "needs_confirmation": true.
"""

import asyncio
import contextlib
import json
import os
import socket
from typing import Any

from sedaemon.errors import InputError, SedaemonError
from sedaemon.headend import json_text
from sedaemon.headend.context import OperationContext
from sedaemon.headend.failures import failure_answer
from sedaemon.headend.json_size import check_values
from sedaemon.headend.registry import perform
from sedaemon.paths import SOCKET_NAME, socket_address
from sedaemon.store.consequences import NotConfirmedError, watching_consequences
from sedaemon.tasks import Tasks

MAX_REQUEST_BYTES = 32 * 1024 * 1024
# One client at a time may send more than this, or together they could fill a gigabyte.
SMALL_REQUEST_BYTES = 64 * 1024
MAX_CLIENTS = 32
CLIENT_SECONDS = 30


class ControlSocket:
    """Serves the operations on a Unix socket that only the daemon's user can open."""

    def __init__(self, context: OperationContext) -> None:
        self._context = context
        self._directory = context.node.config.state_dir
        self._clients = Tasks()
        self._large_request_lock = asyncio.Lock()
        self._server: asyncio.Server | None = None

    async def start(self) -> None:
        # The store's lock is ours, so a socket that is there was left by a crash.
        path = self._directory / SOCKET_NAME
        listener = socket.socket(socket.AF_UNIX)
        try:
            path.unlink(missing_ok=True)
            with socket_address(self._directory) as address:
                listener.bind(address)
            # Nobody can connect until it listens.
            os.chmod(path, 0o600)
        except OSError as error:
            listener.close()
            raise SedaemonError(f"Cannot make the socket {path}: {error.strerror}.") from None
        self._server = await asyncio.start_unix_server(
            self._connected, sock=listener, limit=SMALL_REQUEST_BYTES
        )

    async def stop(self) -> None:
        if self._server is not None:
            self._server.close()
            await self._clients.stop()
            (self._directory / SOCKET_NAME).unlink(missing_ok=True)

    def _connected(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._clients) < MAX_CLIENTS:
            self._clients.spawn(self._serve(reader, writer))
        else:
            writer.close()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(OSError):
            answer = await self._answer(reader)
            writer.write(await asyncio.to_thread(lambda: json_text.dumps(answer).encode() + b"\n"))
            async with asyncio.timeout(CLIENT_SECONDS):
                await writer.drain()

    async def _answer(self, reader: asyncio.StreamReader) -> dict[str, Any]:
        try:
            async with contextlib.AsyncExitStack() as held_locks:
                return await self._perform(*await _parse(await self._read_line(reader, held_locks)))
        except NotConfirmedError as error:
            return failure_answer(error) | {"needs_confirmation": True}
        except Exception as error:
            return failure_answer(error)

    async def _perform(self, name: str, arguments: object, asks_first: bool) -> dict[str, Any]:
        with watching_consequences(asks_first=asks_first) as consequences:
            answer = {"result": await perform(self._context, name, arguments)}
        if consequences.caused:
            answer["consequences"] = consequences.caused
        return answer

    async def _read_line(
        self, reader: asyncio.StreamReader, held_locks: contextlib.AsyncExitStack
    ) -> bytearray:
        line = bytearray()
        with contextlib.suppress(OSError):
            async with asyncio.timeout(CLIENT_SECONDS):
                while len(line) <= MAX_REQUEST_BYTES:
                    chunk = await reader.read(SMALL_REQUEST_BYTES)
                    text, end, _ = chunk.partition(b"\n")
                    if len(line) <= SMALL_REQUEST_BYTES < len(line) + len(text):
                        await held_locks.enter_async_context(self._large_request_lock)
                    line += text
                    if (end or not chunk) and len(line) <= MAX_REQUEST_BYTES:
                        return line
        raise InputError(
            f"A request is one line of at most {MAX_REQUEST_BYTES:,} bytes, "
            f"sent within {CLIENT_SECONDS} s."
        )


async def _parse(line: bytearray) -> tuple[str, object, bool]:
    check_values(line)
    try:
        request = await asyncio.to_thread(json.loads, line)
        name = str(request["operation"])
        return name, request.get("arguments", {}), request.get("ask_first") is True
    except (ValueError, RecursionError, KeyError, TypeError):
        raise InputError('A request is JSON: {"operation": name, "arguments": {...}}.') from None
