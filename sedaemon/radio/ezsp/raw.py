"""Inter-PAN frames on an EZSP stick (SE 1.2a Annex B).

They go out as raw MAC frames, and come in through the stick's MAC filters.
"""

import asyncio

from sedaemon.radio.ezsp.link import CommandRefusedError, Fields, Link
from sedaemon.radio.ezsp.status import describe
from sedaemon.radio.inter_pan import RawListener
from sedaemon.radio.protocol import DeliveryError, UnsuitableRadioError

# Our own limit. The MAC gives up on a frame within a fraction of a second.
REPORT_SECONDS = 5

# The vendor's ezsp-enum.h and ember-types.h
_FILTER_TABLE_SIZE, _FILTER_LIST = 0x2C, 0x09
_NORMAL_PRIORITY = 1
# The vendor's EMBER_MAC_FILTER_MATCH_ON_PAN_DEST, _ON_PAN_SOURCE and _ON_DEST
_OUR_PAN, _EVERY_PAN = 0x01, 0x02
_FROM_ANOTHER_PAN = 0x04
_TO_EVERYONE, _TO_SHORT_ADDRESS, _TO_LONG_ADDRESS = 0x00, 0x10, 0x20
# The most useful first, because stock firmware has room for two. All are from a long address.
_FILTERS = [
    _FROM_ANOTHER_PAN | pan | destination
    for pan, destination in (
        (_OUR_PAN, _TO_EVERYONE),
        (_OUR_PAN, _TO_LONG_ADDRESS),
        (_OUR_PAN, _TO_SHORT_ADDRESS),
        (_EVERY_PAN, _TO_EVERYONE),
        (_EVERY_PAN, _TO_LONG_ADDRESS),
    )
]
_FEWEST_FILTERS = 2


async def listen(link: Link, listener: RawListener) -> None:
    """Have the stick pass inter-PAN frames to `listener`. Call this while the network is down."""
    try:
        # Newer firmware has a fixed table, so the size that counts is the one read back.
        await link.call("setConfigurationValue", _FILTER_TABLE_SIZE, len(_FILTERS))
        room = int((await link.require("getConfigurationValue", _FILTER_TABLE_SIZE))["value"])
        if room < _FEWEST_FILTERS:
            raise CommandRefusedError(
                f"The stick has {room} MAC filters, and {_FEWEST_FILTERS} are needed."
            )
        filters = b"".join(each.to_bytes(2, "little") for each in _FILTERS[:room])
        await link.require("setValue", _FILTER_LIST, filters)
    except CommandRefusedError as error:
        raise UnsuitableRadioError(
            f"{error} So this firmware cannot do inter-PAN. Switch inter_pan off, "
            "or use other firmware."
        ) from None

    def callback(name: str, fields: Fields) -> None:
        if name == "macFilterMatchMessageHandler":
            listener(bytes(fields["messageContents"]))

    link.watch(callback)


class RawSender:
    """Sends whole MAC frames through the stick."""

    def __init__(self, link: Link) -> None:
        self._link = link
        # A report does not say which frame it is for.
        self._turn = asyncio.Lock()
        self._report: asyncio.Future[Fields] | None = None
        link.watch(self._callback)

    async def send(self, frame: bytes) -> None:
        async with self._turn:
            report = self._report = asyncio.get_running_loop().create_future()
            await self._link.require("sendRawMessageExtended", frame, _NORMAL_PRIORITY, True)
            if not await self._link.wait(report, REPORT_SECONDS):
                raise DeliveryError("The stick never reported on an inter-PAN frame.")
            if (status := report.result()["status"]) != 0:
                raise DeliveryError(f"An inter-PAN frame was not delivered: {describe(status)}.")

    def _callback(self, name: str, fields: Fields) -> None:
        if name == "rawTransmitCompleteHandler" and self._report and not self._report.done():
            self._report.set_result(fields)
