"""Streams the daemon's events and frames to HTTP clients as server-sent events."""

import asyncio
import contextlib
import json
from collections.abc import Callable
from http import HTTPStatus
from typing import Any

from aiohttp.web_request import BaseRequest
from aiohttp.web_response import StreamResponse

from sedaemon.errors import InputError
from sedaemon.headend.context import OperationContext
from sedaemon.headend.http import request_parsing
from sedaemon.headend.http.errors import HttpError
from sedaemon.headend.registry import perform

MAX_STREAMS = 16
HEARTBEAT_SECONDS = 15
WRITE_SECONDS = 30
# Gathers a burst of frames into one write.
_PAUSE_SECONDS = 0.1


class Streams:
    """Serves the open streams, and limits their number."""

    def __init__(self, headers: dict[str, str]) -> None:
        # The last one keeps nginx from buffering it.
        self._headers = headers | {"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
        self._open: list[BaseRequest] = []

    async def serve(
        self, context: OperationContext, request: BaseRequest, check_token: Callable[[], object]
    ) -> StreamResponse:
        arguments = request_parsing.query(request)
        if "wait" in arguments:
            raise InputError("wait: a stream always waits.")
        if resumed := request.headers.get("Last-Event-ID"):
            arguments["after"] = resumed
        batch = await perform(context, "watch", arguments)
        # One whose reader has gone stays in the list until its next heartbeat.
        if sum(each.transport is not None for each in self._open) >= MAX_STREAMS:
            raise HttpError(
                HTTPStatus.TOO_MANY_REQUESTS,
                f"{MAX_STREAMS} streams are open, which is the limit.",
                {"Retry-After": str(HEARTBEAT_SECONDS)},
            )
        response = StreamResponse(headers=self._headers)
        response.force_close()
        self._open.append(request)
        try:
            # A renewed token ends the stream before anything more is written.
            with contextlib.suppress(ConnectionError, HttpError):
                await response.prepare(request)
                while check_token():
                    async with asyncio.timeout(WRITE_SECONDS):
                        await response.write(await asyncio.to_thread(_encode, batch))
                    await asyncio.sleep(_PAUSE_SECONDS)
                    arguments |= {"after": batch["next"], "wait": HEARTBEAT_SECONDS}
                    batch = await perform(context, "watch", arguments)
        except TimeoutError:
            if request.transport is not None:
                request.transport.abort()
        finally:
            self._open.remove(request)
        return response


def _encode(batch: dict[str, Any]) -> bytes:
    messages = ["event: missed\ndata: {}"] if batch["missed"] else []
    messages += (
        f"id: {entry['id']}\nevent: {entry['type']}\ndata: {json.dumps(entry)}"
        for entry in batch["entries"]
    )
    # With no data this is the heartbeat, which also moves a client's position on.
    return "".join(f"{message}\n\n" for message in messages or [f"id: {batch['next']}"]).encode()
