"""Runs the experiments that suit the sticks at hand. They overwrite the sticks' networks."""

from collections.abc import AsyncIterator, Mapping

from sedaemon.config.radio import RadioSettings
from sedaemon.radio.experiment_results import Assumption, Fact, Trial
from sedaemon.radio.ezsp import EzspRadio, lone_probes
from sedaemon.radio.ezsp import probes as ezsp_probes
from sedaemon.radio.factory import make_radio
from sedaemon.radio.xbee import XBeeRadio
from sedaemon.radio.xbee import probes as xbee_probes

PREMISES: Mapping[str, Assumption] = lone_probes.PREMISES | xbee_probes.PREMISES


async def alone(settings: RadioSettings, channel: int) -> AsyncIterator[Fact | Trial]:
    """Yield what one stick shows without a peer. Raises RadioError if it cannot go on."""
    radio = make_radio(settings)
    try:
        if isinstance(radio, EzspRadio):
            async for result in lone_probes.run(radio, channel):
                yield result
        elif isinstance(radio, XBeeRadio):
            async for result in xbee_probes.alone(radio):
                yield result
    finally:
        await radio.close()


async def together(
    hub: RadioSettings, device: RadioSettings, channel: int
) -> AsyncIterator[Fact | Trial]:
    """Yield what two sticks show of each other. Raises RadioError if they cannot go on."""
    first = make_radio(hub)
    second = make_radio(device)
    try:
        if isinstance(first, EzspRadio) and isinstance(second, EzspRadio):
            async for result in ezsp_probes.Probes(first, second, channel).run():
                yield result
        elif isinstance(first, XBeeRadio):
            async for result in xbee_probes.Probes(first, second, channel).run():
                yield result
    finally:
        await first.close()
        await second.close()
