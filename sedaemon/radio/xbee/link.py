"""One connection to a module: requests out, indications in, and a single notice when it ends."""

import asyncio
import contextlib
from collections.abc import Callable, Sequence
from typing import Any

from sedaemon.config.radio import RadioSettings
from sedaemon.radio.protocol import RadioError, RadioLostError
from sedaemon.radio.trace import trace_of
from sedaemon.radio.xbee import port
from sedaemon.radio.xbee.api import MAX_FRAME, Api, Indication, ModemStatus, Response
from sedaemon.tasks import log_failure

# Nothing on the line is acknowledged, and a full buffer drops frames, so requests are repeated.
TRIES, RESPONSE_SECONDS = 5, 2
GREETINGS, GREETING_SECONDS = 2, 0.3
RESET_SECONDS = 4
ESCAPED_MODE = b"\x02"

_RESETS = (0x00, 0x01)
_FIRST_STACK_ERROR = 0x80

# The library's name for a frame, and its fields.
Request = tuple[str, tuple[Any, ...]]


class Link:
    def __init__(self, settings: RadioSettings) -> None:
        self.port = settings.port
        self._trace = trace_of(settings.port)
        self.api = Api(self._indicated, self._gone, self._trace)
        self.ended: asyncio.Future[RadioError] = asyncio.get_running_loop().create_future()
        self._settings = settings
        self._transport: asyncio.Transport | None = None
        self._watchers: list[Callable[[Indication], None]] = []
        # While this is pending, a reset is no fault.
        self._reset: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    async def knock(self) -> bool:
        """Open the port, and see whether a module answers."""
        entry = self._trace.connecting("XBee", self._settings.baud, self._settings.flow_control)
        self._transport = await port.connect(self._settings, self.api.gateway)
        entry.answered({})
        await self.api.gateway.wait_until_connected()
        return await self._greet()

    async def connect(self) -> None:
        """A module that does not answer is reset."""
        answers = await self.knock()
        if not answers and self._transport is not None:
            # With AP=1 a frame that was cut short swallows what follows, so it is filled up.
            self._transport.write(bytes(MAX_FRAME))
            self.api.tell("queued_at", b"FR", b"")
            await asyncio.sleep(RESET_SECONDS)
            answers = await self._greet()
        if not answers:
            raise RadioLostError(
                f"No XBee answers on {self.port} at {self._settings.baud} baud. Check that it has "
                "Smart Energy firmware, and radio.baud: `sedaemon doctor` finds the rate."
            )
        self._reset.cancel()
        self.api.scatter_ids()

    async def close(self) -> None:
        self.fail("The connection to the stick was closed.")
        if (transport := self._transport) is not None:
            self._transport = None
            await asyncio.sleep(0)
            if not transport.is_closing():
                transport.abort()
            await self.api.gateway.wait_until_closed()

    def watch(self, watcher: Callable[[Indication], None]) -> None:
        self._watchers.append(watcher)

    def check(self) -> None:
        if self.ended.done():
            raise RadioLostError(str(self.ended.result()))

    async def ask(self, *requests: Request) -> list[Response]:
        """Sent in one piece, so that no end of ours can come between them. Must bear repeating."""
        for _ in range(TRIES):
            if (responses := await self.attempt(requests, RESPONSE_SECONDS)) is not None:
                return responses
        raise self.fail(f"The stick on {self.port} has stopped answering.")

    async def attempt(self, requests: Sequence[Request], seconds: float) -> list[Response] | None:
        self.check()
        responses = [self.api.request(name, *arguments) for name, arguments in requests]
        try:
            if await self.wait(responses, seconds):
                return [response.result() for response in responses]
            return None
        finally:
            for response in responses:
                response.cancel()

    async def wait(self, futures: Sequence["asyncio.Future[Any]"], seconds: float) -> bool:
        """Whether all finished in time. Raises if the link ends first."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                for future in futures:
                    await asyncio.wait([future, self.ended], return_when=asyncio.FIRST_COMPLETED)
                    if not future.done():
                        self.check()
        return all(future.done() for future in futures)

    async def restart(self) -> None:
        """The module answers FR at once, and serves on for a while before it resets."""
        self._reset = asyncio.get_running_loop().create_future()
        try:
            await self.ask(("queued_at", (b"FR", b"")))
            if not await self.wait([self._reset], TRIES * RESET_SECONDS):
                raise self.fail(f"The stick on {self.port} did not reset when told to.")
        finally:
            self._reset.cancel()

    def fail(self, reason: str) -> RadioLostError:
        """Give up on a module that no longer behaves, so that it gets opened again."""
        if not self.ended.done():
            self.ended.set_result(RadioLostError(reason))
            self._trace.event(reason)
        return RadioLostError(reason)

    async def _greet(self) -> bool:
        """While frame ids are low, this request and its response read the same in both modes."""
        for _ in range(GREETINGS):
            if await self.attempt([("at", (b"AP", ESCAPED_MODE))], GREETING_SECONDS):
                return True
        return False

    def _indicated(self, indication: Indication) -> None:
        if isinstance(indication, ModemStatus):
            status, is_expected = indication.status, not self._reset.done()
            if status in _RESETS and is_expected:
                self._reset.set_result(None)
            elif self._reset.cancelled() and (status in _RESETS or status >= _FIRST_STACK_ERROR):
                self.fail(f"The stick on {self.port} has reset or failed (status 0x{status:02X}).")
        if not self.ended.done():
            for watcher in self._watchers:
                try:
                    watcher(indication)
                except Exception as error:
                    log_failure(error)

    def _gone(self) -> None:
        self.fail(f"The stick on {self.port} has gone away.")
