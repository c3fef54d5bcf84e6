"""The part of the startup attribute set (SE 1.2a Table 5-1) that a commissioner can change."""

from collections.abc import Iterable
from typing import Self

from pydantic import BaseModel, ConfigDict

from sedaemon.config.fields import Address
from sedaemon.config.network import NetworkSettings
from sedaemon.eui64 import Eui64
from sedaemon.radio.protocol import ALL_CHANNELS
from sedaemon.zcl.commissioning import StartupControl

# SE 1.2a Table 5-1
ANY_NETWORK = Eui64("00:00:00:00:00:00:00:00")


def mask_of(channels: Iterable[int]) -> int:
    """Return the channel mask that holds these channels."""
    return sum(1 << channel for channel in set(channels))


def channels_in(mask: int) -> tuple[int, ...]:
    """Return the 2.4 GHz channels in a channel mask."""
    return tuple(channel for channel in ALL_CHANNELS if mask >> channel & 1)


class StartupSet(BaseModel):
    """One set of start-up parameters, whose fields are named as the attributes are."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    # None until it is written: the network that we are on.
    extended_pan_id: Address | None = None
    channel_mask: int = mask_of(ALL_CHANNELS)
    startup_control: StartupControl = StartupControl.ALREADY_JOINED

    def channels(self, configured: NetworkSettings) -> tuple[int, ...]:
        """Return the channels of the mask that the configuration allows too."""
        allowed = configured.channels or ALL_CHANNELS
        return tuple(channel for channel in channels_in(self.channel_mask) if channel in allowed)

    def is_within(self, configured: NetworkSettings) -> bool:
        """Return whether the configuration allows this network and any of these channels."""
        pinned = configured.extended_pan_id
        is_allowed = pinned is None or self.extended_pan_id in (None, ANY_NETWORK, pinned)
        return is_allowed and bool(self.channels(configured))

    def narrow(self, configured: NetworkSettings) -> NetworkSettings:
        """Return the settings for the search for a network, narrowed to this set."""
        if not self.is_within(configured):
            return configured
        wanted = None if self.extended_pan_id == ANY_NETWORK else self.extended_pan_id
        channels = self.channels(configured)
        return configured.model_copy(
            update={
                "extended_pan_id": configured.extended_pan_id or wanted,
                "channels": () if channels == ALL_CHANNELS else channels,
            }
        )

    def replace(self, **values: object) -> Self:
        """Return a copy with these fields changed."""
        return self.model_copy(update=values)


class StartupSets(BaseModel):
    """A device's current, saved and effective sets of start-up parameters."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    # What the attributes show. It takes effect with Restart Device.
    current: StartupSet = StartupSet()
    saved: dict[int, StartupSet] = {}
    # The one that we were last told to join from scratch with.
    in_force: StartupSet | None = None
