"""The driver for a kind of stick, and which kind is on a port. Only that driver is imported."""

import contextlib
from collections.abc import AsyncIterator, Iterator, Mapping
from typing import TYPE_CHECKING

from sedaemon.config.radio import RadioSettings
from sedaemon.eui64 import Eui64
from sedaemon.radio.protocol import (
    Capabilities,
    NodeType,
    Packet,
    Radio,
    RadioEvent,
    RadioLostError,
    Setup,
)

if TYPE_CHECKING:
    from sedaemon.radio.xbee.probes import Premise

# An XBee is ruled out within a second, and an EZSP stick only after many.
_CANDIDATES = (
    *(("xbee", baud) for baud in (9600, 115_200)),
    *(("ezsp", baud) for baud in (115_200, 460_800)),
    *(("xbee", baud) for baud in (57_600, 38_400, 19_200, 4800, 2400)),
)


def make_radio(settings: RadioSettings) -> Radio:
    if settings.type == "xbee":
        from sedaemon.radio.xbee import XBeeRadio

        return XBeeRadio(settings)
    from sedaemon.radio.ezsp import EzspRadio

    return EzspRadio(settings.port, settings.baud, settings.flow_control)


async def _may_answer(settings: RadioSettings) -> bool:
    """False if it is quickly clear that no stick of this kind is there."""
    from sedaemon.radio.xbee import driver as xbee_driver

    return settings.type != "xbee" or await xbee_driver.answers(settings)


@contextlib.asynccontextmanager
async def opened(settings: RadioSettings) -> AsyncIterator[tuple[Radio, Capabilities]]:
    """For a tool that looks at a stick, and takes no frames from its network."""
    radio = make_radio(settings)
    try:
        yield radio, await radio.open(Setup(NodeType.COORDINATOR), _Deaf())
    finally:
        await radio.close()


async def find(settings: RadioSettings, *, any_baud: bool) -> tuple[RadioSettings, Capabilities]:
    """The kind and rate at which it answers. A kind that `settings` names is tried first."""
    is_named = "type" in settings.model_fields_set
    candidates = list(dict.fromkeys(_candidates(settings, is_named, any_baud)))
    for index, (kind, baud) in enumerate(candidates):
        tried = settings.model_copy(update={"type": kind, "baud": baud})
        # This also raises at once if it is the port itself that cannot be had.
        if await _may_answer(tried) or (is_named and index == 0):
            try:
                async with opened(tried) as (_, stick):
                    return tried, stick
            except RadioLostError:
                continue
    rates = ", ".join(map(str, sorted({baud for _, baud in candidates})))
    raise RadioLostError(
        f"No EZSP stick or XBee answers on {settings.port} at {rates} baud. Check that it has "
        "coordinator (NCP) firmware if it is EZSP, or Smart Energy firmware if it is an XBee."
    )


def _candidates(
    settings: RadioSettings, is_named: bool, any_baud: bool
) -> Iterator[tuple[str, int]]:
    if is_named:
        yield settings.type, settings.baud
    is_free = any_baud and "://" not in settings.port
    for kind, baud in _CANDIDATES:
        yield kind, baud if is_free else settings.baud


def premises(hub: RadioSettings) -> Mapping[str, "Premise"]:
    """By the names of the experiments that test them."""
    from sedaemon.radio.xbee.probes import PREMISES

    return PREMISES if hub.type == "xbee" else {}


async def experiments(
    hub: RadioSettings, device: RadioSettings, channel: int
) -> AsyncIterator[tuple[str, bool]]:
    """What two sticks do where their vendor's documents are silent. Overwrites their networks."""
    from sedaemon.radio.ezsp import EzspRadio
    from sedaemon.radio.ezsp.probes import Probes
    from sedaemon.radio.xbee import XBeeRadio
    from sedaemon.radio.xbee import probes as xbee_probes

    radios = make_radio(hub), make_radio(device)
    try:
        if isinstance(radios[0], EzspRadio) and isinstance(radios[1], EzspRadio):
            async for answer in Probes(radios[0], radios[1], channel).run():
                yield answer
        elif isinstance(radios[0], XBeeRadio):
            async for answer in xbee_probes.Probes(radios[0], radios[1], channel).run():
                yield answer
    finally:
        for radio in radios:
            await radio.close()


class _Deaf:
    def identify(self, node: int) -> Eui64 | None:
        return None

    def admit(self, packet: Packet) -> bool:
        return False

    def receive(self, packet: Packet) -> None:
        """Nothing is admitted."""

    def notice(self, event: RadioEvent) -> None:
        """A tool asks for what it wants to know."""
