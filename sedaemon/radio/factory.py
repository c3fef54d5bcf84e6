"""Makes the driver for a stick, and finds out which kind of stick is on a port.

Only the driver that is needed is imported. The search opens the port and tries each kind, baud rate
and flow control in turn, which may reset the stick.
"""

import contextlib
from collections.abc import AsyncIterator

from sedaemon.config.radio import RadioSettings
from sedaemon.eui64 import Eui64
from sedaemon.radio.models import Model, model_named, model_on
from sedaemon.radio.protocol import (
    Capabilities,
    NodeType,
    Packet,
    Radio,
    RadioEvent,
    RadioLostError,
    Setup,
)

_EZSP_RATES = (115_200, 460_800, 230_400)
# An XBee is ruled out quickly. An EZSP stick takes 7.5 s at each rate: three resets, each with
# time to boot.
_UNRECOGNIZED = (
    *(("xbee", baud) for baud in (9600, 115_200)),
    *(("ezsp", baud) for baud in _EZSP_RATES),
    *(("xbee", baud) for baud in (230_400, 57_600, 38_400, 19_200, 4800, 2400)),
)
_RATES_FOR_SLEEPERS = 2


def make_radio(settings: RadioSettings) -> Radio:
    if settings.type == "xbee":
        from sedaemon.radio.xbee import XBeeRadio

        return XBeeRadio(settings)
    from sedaemon.radio.ezsp import EzspRadio

    return EzspRadio(settings.port, settings.baud, settings.flow_control)


async def _may_answer(settings: RadioSettings, *, may_sleep: bool) -> bool:
    """Return False if it is quickly clear that no stick of this kind is there."""
    from sedaemon.radio.xbee import driver as xbee_driver

    return settings.type != "xbee" or await xbee_driver.answers(settings, may_sleep=may_sleep)


@contextlib.asynccontextmanager
async def opened(settings: RadioSettings) -> AsyncIterator[tuple[Radio, Capabilities]]:
    """Open a radio for a tool that inspects the stick, and takes no frames from its network."""
    radio = make_radio(settings)
    try:
        yield radio, await radio.open(Setup(NodeType.COORDINATOR), NullListener())
    finally:
        await radio.close()


async def find(settings: RadioSettings, *, any_baud: bool) -> tuple[RadioSettings, Capabilities]:
    """Return the kind, rate and flow control at which a stick answers, and what it can do.

    A kind that `settings` names is tried first, and a stick that is recognized as EZSP is never
    sent an XBee's frames.
    """
    model = model_on(settings.port)
    candidates = _candidates(settings, model, any_baud)
    # An XBee end device may have slept through the first round.
    sleepers = [each for each in candidates if each.type == "xbee"][:_RATES_FOR_SLEEPERS]
    for number, tried in enumerate([*candidates, *sleepers]):
        is_configured = tried is candidates[0] and "type" in settings.model_fields_set
        is_repeat = number >= len(candidates)
        # This also raises at once if it is the port itself that cannot be had.
        may_answer = await _may_answer(tried, may_sleep=is_configured or is_repeat)
        # Opening waits longer still, and resets an XBee that stays silent.
        if may_answer or (is_configured and is_repeat):
            try:
                stick = await _identify(tried)
            except RadioLostError:
                continue
            if model is None and "flow_control" not in settings.model_fields_set:
                tried = await _with_usual_flow_control(tried, stick)
            return tried, stick
    rates = ", ".join(map(str, sorted({each.baud for each in candidates})))
    advice = "" if any_baud or "://" in settings.port else " Leave out --baud to try other rates."
    if model is not None:
        raise RadioLostError(
            f"The {model.name} on {settings.port} does not answer at {rates} baud.{advice} "
            "Check that it has Zigbee coordinator (NCP) firmware, not Thread or multiprotocol."
        )
    raise RadioLostError(
        f"No EZSP stick or XBee answers on {settings.port} at {rates} baud.{advice} Check that it "
        "has coordinator (NCP) firmware if it is EZSP, or Smart Energy firmware if it is an XBee. "
        "An XBee that was saved with SM=1 sleeps unless its pin 9 (DTR) is held low."
    )


async def _identify(settings: RadioSettings) -> Capabilities:
    async with opened(settings) as (_, stick):
        return stick


async def _with_usual_flow_control(settings: RadioSettings, stick: Capabilities) -> RadioSettings:
    """Return the settings for a stick that only its own answer identifies, if they work."""
    model = model_named(stick.board)
    if model is None or model.flow_control == settings.flow_control or "://" in settings.port:
        return settings
    usual = settings.model_copy(update={"flow_control": model.flow_control})
    try:
        await _identify(usual)
    except RadioLostError:
        return settings
    return usual


def _candidates(
    settings: RadioSettings, model: Model | None, any_baud: bool
) -> list[RadioSettings]:
    """Return the settings to try, the likeliest first and each only once."""
    named = settings.model_fields_set
    flow_control = settings.flow_control
    tries: list[tuple[str, int, str]] = []
    if "type" in named:
        tries.append((settings.type, settings.baud, flow_control))
    if model is None:
        tries += [(kind, baud, flow_control) for kind, baud in _UNRECOGNIZED]
    else:
        usual = ("ezsp", model.baud, model.flow_control)
        others = [("ezsp", baud, flow_control) for baud in (model.baud, *_EZSP_RATES)]
        tries += [*others, usual] if "flow_control" in named else [usual, *others]
    if not any_baud or "://" in settings.port:
        tries = [(kind, settings.baud, flow) for kind, _, flow in tries]
    return [
        settings.model_copy(update={"type": kind, "baud": baud, "flow_control": flow})
        for kind, baud, flow in dict.fromkeys(tries)
    ]


class NullListener:
    """A listener that admits nothing."""

    def identify(self, node: int) -> Eui64 | None:
        return None

    def admit(self, packet: Packet) -> bool:
        return False

    def receive(self, packet: Packet) -> None:
        """Nothing is admitted."""

    def notice(self, event: RadioEvent) -> None:
        """A tool asks for what it wants to know."""
