"""Key establishment (CBKE) with the library that some EZSP firmware has.

The host exchanges the messages, and the stick does the arithmetic. This module also reads the
stick's certificates, and writes credentials to it, which it takes only once for each suite.
"""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Iterable
from typing import Any

from sedaemon.crypto.certificate import Certificate
from sedaemon.crypto.credentials import Credentials
from sedaemon.crypto.suites import Suite
from sedaemon.errors import InputError
from sedaemon.radio.ezsp.link import Fields, Link
from sedaemon.radio.ezsp.status import Status, describe
from sedaemon.radio.protocol import RadioError, UnsuitableRadioError

# The vendor's library.h
_CORE_LIBRARY = 0x0F
_CURVE_LIBRARIES = {Suite.ONE: 0x08, Suite.TWO: 0x0E}
_PRESENT, _ERROR = 0x80, 0xFF
_SUFFIXES = {Suite.ONE: "", Suite.TWO: "283k1"}
# Suite 2's credentials do not fit in one command, so each part is a value (ezsp-enum.h).
_CERTIFICATE_VALUE, _CA_KEY_VALUE, _PRIVATE_KEY_VALUE = 0x1A, 0x1B, 0x1C


async def is_present(link: Link, library: int = _CORE_LIBRARY) -> bool:
    status = (await link.call("getLibraryStatus", library))["status"]
    return bool(status != _ERROR and status & _PRESENT)


async def suites(link: Link) -> tuple[Suite, ...]:
    return tuple([s for s, library in _CURVE_LIBRARIES.items() if await is_present(link, library)])


async def certificates(link: Link, present: Iterable[Suite]) -> tuple[Certificate, ...]:
    found = []
    for suite in present:
        reply = await link.call(f"getCertificate{_SUFFIXES[suite]}")
        # Flash that was never written reads as all ones.
        if reply["status"] == 0 and set(octets := bytes(reply["localCert"])) != {0xFF}:
            with contextlib.suppress(InputError):
                found.append(Certificate.parse(octets))
    return tuple(found)


class Library:
    """The stick's CBKE commands, for the steps of key establishment that need private keys."""

    def __init__(self, link: Link, drain: Callable[[], Awaitable[None]]) -> None:
        self._link = link
        self._drain = drain

    async def install(self, credentials: Credentials) -> None:
        link = self._link
        suite = credentials.suite
        parts = {
            _CA_KEY_VALUE: credentials.ca_public_key,
            _CERTIFICATE_VALUE: credentials.certificate.raw,
            _PRIVATE_KEY_VALUE: credentials.private_key.rjust(suite.private_key_size, b"\0"),
        }
        if suite is Suite.ONE:
            reply = await link.call_with_retries("setPreinstalledCbkeData", *parts.values())
        else:
            for value, part in parts.items():
                await link.require("setValue", value, part)
            reply = await link.call_with_retries("savePreinstalledCbkeData283k1")
        # Another try would meet the same one-time token, so none of these is retried.
        if link.status(reply) is Status.FLASH_WRITE_INHIBITED:
            raise UnsuitableRadioError(
                f"The stick takes a suite {suite} certificate only once, and has had one. "
                "Take that file out of `credentials`, or use another stick."
            )
        if reply["status"] != 0 or await certificates(link, [suite]) != (credentials.certificate,):
            raise UnsuitableRadioError(
                f"The stick has not kept the suite {suite} certificate: it answered "
                f"{describe(reply['status'])}."
            )

    async def make_ephemeral_key(self, suite: Suite) -> bytes:
        return bytes((await self._compute("generateCbkeKeys", suite))["ephemeralPublicKey"])

    async def compute_macs(
        self, certificate: Certificate, ephemeral_key: bytes, *, initiator: bool
    ) -> tuple[bytes, bytes]:
        macs = await self._compute(
            "calculateSmacs", certificate.suite, initiator, certificate.raw, ephemeral_key
        )
        return bytes(macs["initiatorSmac"]), bytes(macs["responderSmac"])

    async def end(self, suite: Suite, *, keep_key: bool) -> None:
        await self._link.require(f"clearTemporaryDataMaybeStoreLinkKey{_SUFFIXES[suite]}", keep_key)
        if keep_key:
            await self._drain()

    async def _compute(self, command: str, suite: Suite, *arguments: Any) -> Fields:
        names = command + _SUFFIXES[suite], f"{command}Handler{_SUFFIXES[suite]}"
        # Shielded, or the next exchange could take this one's result for its own.
        work = asyncio.ensure_future(self._link.compute(*names, *arguments))
        work.add_done_callback(lambda done: done.cancelled() or done.exception())
        result = await asyncio.shield(work)
        if result["status"] != 0 or len(result) == 1:
            raise RadioError(f"The stick failed in {names[0]}: {describe(result['status'])}.")
        return result
