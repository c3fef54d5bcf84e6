"""Reads and writes an XBee's settings with AT commands.

A setting is queued, in force or saved, and WR saves all that there are. So the values that hold
only while the daemon is the host, such as open joining, are taken out before each save to flash and
put back after it.
"""

import asyncio
import contextlib
import logging
import math
from collections.abc import Mapping

from sedaemon.radio.protocol import RadioError, RadioLostError
from sedaemon.radio.xbee.codes import AtStatus
from sedaemon.radio.xbee.link import RESPONSE_SECONDS, Link, Request

log = logging.getLogger(__name__)

# With AO=3 the host describes the endpoints. With AO=1 the module names its own, and so lets
# devices establish keys while there is no host (SE manual, page 110).
_HOSTED = 3
_ALONE = 1
# The greatest ST, in milliseconds: an end device stays awake this long after each command (the
# command table of Digi's Zigbee guides).
_LONGEST_AWAKE = 0xFFFE
# These only tune a network, so a firmware that refuses one can still serve.
_OPTIONAL = frozenset({"AR", "II", "SM", "SN", "SO", "SP", "ST"})
_REFUSALS: dict[int, str] = {
    AtStatus.ERROR: "it reports an error",
    AtStatus.INVALID_COMMAND: "it has no such command",
    AtStatus.INVALID_PARAMETER: "the value is not allowed",
}

Values = Mapping[str, int | bytes]


class CommandRefusedError(RadioError):
    """The module has answered an AT command with an error, and goes on working."""


class Settings:
    """The settings of one module."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._turn = asyncio.Lock()
        self._is_hosted = False
        self._stays_awake = False
        # The loop's time at which joining closes. None on a module that we never opened.
        self._open_until: float | None = None

    async def read(self, name: str) -> int:
        if (value := await self.find(name)) is None:
            raise CommandRefusedError(f"The stick refused to tell {name}.")
        return value

    async def find(self, name: str) -> int | None:
        async with self._turn:
            (response,) = await self._link.ask(_request(name, b""))
        return None if response.status else int.from_bytes(response.value)

    async def apply(self, name: str, value: int) -> None:
        """Put a setting in force until the next reset."""
        async with self._turn:
            await self._require(_request(name, value, applies=True))

    async def host(self) -> None:
        self._is_hosted = True
        await self.apply("AO", _HOSTED)

    async def stay_awake(self) -> None:
        """Have an end device wait for as long as it can before it sleeps."""
        self._stays_awake = True
        await self.apply("ST", _LONGEST_AWAKE)

    async def check_hosted(self) -> None:
        """The notice of a reset can be lost like any other frame."""
        if self._is_hosted and await self.read("AO") != _HOSTED:
            raise self._link.fail(f"The stick on {self._link.port} has reset.")

    async def permit_joining(self, seconds: int) -> None:
        async with self._turn:
            self._open_until = asyncio.get_running_loop().time() + seconds
            # Only a change of NJ starts the window again.
            for value in sorted({0, seconds}):
                await self._require(_request("NJ", value, applies=True))

    async def save(self, values: Values, *, restart: bool = False) -> None:
        """Save all of them, or none if one is refused. Cancelling the caller does not stop it."""
        saving = asyncio.ensure_future(self._save(values, restart))
        saving.add_done_callback(lambda _: saving.cancelled() or saving.exception())
        await asyncio.shield(saving)

    async def release(self) -> None:
        """Leave the module able to do without us."""
        async with self._turn:
            if self._is_hosted:
                with contextlib.suppress(RadioLostError):
                    request = _request("AO", _ALONE, applies=True)
                    await self._link.attempt(request, RESPONSE_SECONDS)

    async def _save(self, values: Values, restart: bool) -> None:
        async with self._turn:
            try:
                await self._write(values, restart)
            finally:
                await self._restore_unsaved()

    async def _write(self, values: Values, restart: bool) -> None:
        # A coordinator opens joining for the saved NJ whenever it starts.
        if self._open_until is not None:
            await self._require(_request("NJ", 0))
        await self._require(_request("AO", _ALONE))
        requests = [_request(name, value) for name, value in values.items()]
        write = _request("WR", b"", applies=not restart)
        if len(requests) == 1:
            # Were we to stop between the two, the next host would put the value in force unsaved.
            # For a network key that would cost the network at a reset. If the value is refused,
            # WR has nothing new to save.
            await self._require(*requests, write)
        else:
            await self._require_all([*requests, write])
        if restart:
            await self._link.restart()

    async def _require_all(self, requests: list[Request]) -> None:
        """Send each only if the one before it was accepted."""
        first, *rest = requests
        await self._require(first)
        try:
            for request in rest:
                await self._require(request)
        except CommandRefusedError:
            # The next WR would save what is queued. Keys cannot be read and put back, so only a
            # reset takes them out of the queue.
            await self._link.restart()
            raise

    async def _restore_unsaved(self) -> None:
        """Put back the values that hold only while we are the host."""
        if self._is_hosted:
            await self._require(_request("AO", _HOSTED, applies=True))
        if self._stays_awake:
            await self._require(_request("ST", _LONGEST_AWAKE, applies=True))
        left = math.floor((self._open_until or 0) - asyncio.get_running_loop().time())
        if left > 0:
            await self._require(_request("NJ", left, applies=True))

    async def _require(self, *requests: Request) -> None:
        for response in await self._link.ask(*requests):
            if response.status == AtStatus.OK:
                continue
            name = response.command.decode()
            cause = _REFUSALS.get(response.status, f"status {response.status}")
            if name not in _OPTIONAL:
                raise CommandRefusedError(f"The stick refused {name}: {cause}.")
            log.warning("The stick refused %s: %s. It keeps its own value.", name, cause)


def _request(name: str, value: int | bytes, *, applies: bool = False) -> Request:
    """Build an AT request from a name and octets.

    The library's table lacks the Smart Energy commands.
    """
    if isinstance(value, int):
        value = value.to_bytes(max(1, math.ceil(value.bit_length() / 8)))
    return "at" if applies else "queued_at", (name.encode(), value)
