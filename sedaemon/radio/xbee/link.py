"""The serial connection to an XBee module.

It sends requests, passes on indications, and gives a single notice when it ends.

Silence does not mean that a module is dead. It serves its serial buffer in order, and not at all
while it discovers, retries or broadcasts. What does not fit into that buffer is dropped, and so is
a damaged frame (SE manual, page 15). A sleeping end device hears nothing.

So one request at a time is left in the buffer. If its answer is late, short queries are sent after
it. An answer to one of them shows that the module lives and has got past the request.
"""

import asyncio
import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from sedaemon.config.radio import RadioSettings
from sedaemon.radio.protocol import RadioError, RadioLostError
from sedaemon.radio.trace import trace_of
from sedaemon.radio.xbee import port
from sedaemon.radio.xbee.api import Api, Indication, ModemStatus, Response
from sedaemon.radio.xbee.codes import Modem
from sedaemon.tasks import Backoff, log_failure

# For the answer to a command: XBEE_CMD_LOCAL_TIMEOUT in xbee_ansic_library.
RESPONSE_SECONDS = 2
# Three tries to a sleeping device take 32 s with our SP, and address discovery 5 s (SE manual,
# page 58). This also covers the longest sleep, 28 s (SP in Digi's Zigbee guides).
BUSY_SECONDS = 40
# digi-xbee waits 5 s for a reset. We allow a module three times as long.
RESET_SECONDS = 15
# Longer than the shortest sleep, 320 ms, which is the one that we set.
GREETING_SECONDS = 0.35
# Three greetings: one for a module that is awake, one to wake it, and one for it to answer.
PING_SECONDS = 1
# Longer than the factory's sleep of 7.5 s, and than a slow boot.
WAKE_SECONDS = 9
# Our own choices: how often a lost request is sent, and when a transmission counts as slow.
TRIES = 5
PROMPT_SECONDS = 0.3
ESCAPED_MODE = b"\x02"

_RESETS = (Modem.HARDWARE_RESET, Modem.WATCHDOG_TIMER_RESET)
# With its start and stop bits.
_BITS_PER_OCTET = 10

# The library's name for a frame, and its fields.
Request = tuple[str, tuple[Any, ...]]
# The shortest request that changes nothing.
QUERY: Request = "queued_at", (b"AI", b"")


class Link:
    """One connection to a module, which also checks that the module is alive."""

    def __init__(self, settings: RadioSettings) -> None:
        self.port = settings.port
        self._trace = trace_of(settings.port)
        self.api = Api(self._indicated, self._gone, self._trace)
        self.ended: asyncio.Future[RadioError] = asyncio.get_running_loop().create_future()
        self._settings = settings
        self._transport: asyncio.Transport | None = None
        self._watchers: list[Callable[[Indication], None]] = []
        # Held by whoever may have a request in the module's serial buffer.
        self._buffer = asyncio.Lock()
        # Those that the module has taken, and not yet reported on. Each may keep it busy.
        self._transmissions = 0
        # While this is pending, a reset is no fault.
        self._reset: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    async def open_and_ping(self, seconds: float) -> bool:
        """Open the port, and see whether a module answers within the time."""
        entry = self._trace.connecting("XBee", self._settings.baud, self._settings.flow_control)
        self._transport = await port.connect(self._settings, self.api.gateway)
        entry.answered({})
        await self.api.gateway.wait_until_connected()
        return await self._greet(seconds)

    async def connect(self) -> None:
        """Open the port and wait for the module. One that stays silent is reset."""
        if not await self.open_and_ping(BUSY_SECONDS):
            self.api.send_without_response("queued_at", b"FR", b"")
            # It may have been about to answer, and would then do so before it resets.
            await self.wait([self._reset], RESET_SECONDS)
            if not await self._greet(PING_SECONDS):
                raise RadioLostError(
                    f"No XBee answers on {self.port} at {self._settings.baud} baud. Check that it "
                    "has Smart Energy firmware, and radio.baud: `sedaemon doctor` finds the rate. "
                    "One that was saved with SM=1 sleeps unless its pin 9 (DTR) is held low."
                )
        self._reset.cancel()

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
        """Send requests in one piece, and again if one is lost. They must bear repeating."""
        async with self._buffer:
            return await self._ask(requests)

    async def transmit(
        self, request: Request, seconds: float, prepare: Callable[[], None]
    ) -> Response | None:
        """Send a message once, and return the module's report, or None if it makes none.

        The time counts from when the module has taken the message. `prepare` is called just before
        the message is written.
        """
        with contextlib.ExitStack() as requests:
            async with self._buffer:
                prepare()
                report = requests.enter_context(self._sent(request))
                if not await self.wait([report], PROMPT_SECONDS):
                    await self._catch_up()
            self._transmissions += 1
            try:
                return report.result() if await self.wait([report], seconds) else None
            finally:
                self._transmissions -= 1

    async def attempt(self, request: Request, seconds: float) -> bool:
        """Send a request at once, whatever is in the buffer. Return whether it was answered."""
        with self._sent(request) as response:
            return await self.wait([response], seconds)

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
        async with self._buffer:
            self._reset = asyncio.get_running_loop().create_future()
            try:
                await self._ask([("queued_at", (b"FR", b""))])
                has_reset = await self.wait([self._reset], RESET_SECONDS)
                if not (has_reset and await self._greet(BUSY_SECONDS)):
                    raise self.fail(f"The stick on {self.port} did not reset when told to.")
            finally:
                self._reset.cancel()

    def fail(self, reason: str) -> RadioLostError:
        """Give up on a module that no longer behaves, so that it gets opened again."""
        if not self.ended.done():
            self.ended.set_result(RadioLostError(reason))
            self._trace.event(reason)
        return RadioLostError(reason)

    @contextlib.contextmanager
    def _sent(self, request: Request) -> Iterator["asyncio.Future[Response]"]:
        """Write a request, and keep its frame id for as long as the block lasts."""
        self.check()
        name, arguments = request
        response = self.api.request(name, *arguments)
        try:
            yield response
        finally:
            response.cancel()

    async def _ask(self, requests: Sequence[Request]) -> list[Response]:
        for _ in range(TRIES):
            with contextlib.ExitStack() as stack:
                responses = [stack.enter_context(self._sent(request)) for request in requests]
                if not await self.wait(responses, RESPONSE_SECONDS):
                    await self._catch_up()
                if all(response.done() for response in responses):
                    return [response.result() for response in responses]
        raise self.fail(f"The stick on {self.port} keeps missing commands.")

    async def _catch_up(self) -> None:
        """Return once the module has taken all that was written. Raises if it is dead."""
        now = asyncio.get_running_loop().time
        deadline = now() + BUSY_SECONDS
        pauses = Backoff(RESPONSE_SECONDS, BUSY_SECONDS / 4)
        with contextlib.ExitStack() as stack:
            queries: list[asyncio.Future[Any]] = []
            while now() < deadline or self._transmissions:
                queries.append(stack.enter_context(self._sent(QUERY)))
                done, _ = await asyncio.wait(
                    [*queries, self.ended],
                    timeout=pauses.next(),
                    return_when=asyncio.FIRST_COMPLETED,
                )
                self.check()
                if done:
                    return
        raise self.fail(f"The stick on {self.port} has stopped answering.")

    async def _greet(self, seconds: float) -> bool:
        """Put the module in escaped mode, and return whether it answered within the time."""
        for number in range(math.ceil(seconds / GREETING_SECONDS)):
            # With a low frame id, this request and its response read the same in both modes.
            self.api.use_low_id()
            with self._sent(("at", (b"AP", ESCAPED_MODE))) as response:
                if number:
                    self._fill_line(GREETING_SECONDS)
                if await self.wait([response], GREETING_SECONDS):
                    self.api.scatter_ids()
                    return True
        return False

    def _fill_line(self, seconds: float) -> None:
        """Keep the line busy with zeros, which a module ignores between frames.

        A sleeping module listens for only some milliseconds when it wakes, and stays awake if
        anything comes in then (SE manual, page 76). The zeros also complete a frame that an earlier
        host cut short, which with AP=1 would swallow our requests.
        """
        count = int(seconds * self._settings.baud / _BITS_PER_OCTET)
        # Hardware flow control may be holding back the last ones.
        if self._transport is not None and self._transport.get_write_buffer_size() < count:
            self._transport.write(bytes(count))

    def _indicated(self, indication: Indication) -> None:
        if isinstance(indication, ModemStatus) and indication.status in _RESETS:
            if not self._reset.done():
                self._reset.set_result(None)
            elif self._reset.cancelled():
                self.fail(f"The stick on {self.port} has reset (status 0x{indication.status:02X}).")
        if not self.ended.done():
            for watcher in self._watchers:
                try:
                    watcher(indication)
                except Exception as error:
                    log_failure(error)

    def _gone(self) -> None:
        self.fail(f"The stick on {self.port} has gone away.")
