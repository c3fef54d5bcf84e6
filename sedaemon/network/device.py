"""The record of another device, and the addresses of its endpoints and commands."""

from dataclasses import dataclass, field
from enum import StrEnum

from sedaemon.eui64 import Eui64
from sedaemon.radio.protocol import Descriptor

# SE 1.2a 5.3.8
DEFAULT_TRANSFER = 128
# Table 5-14: an endpoint with only the common clusters.
PHYSICAL_DEVICE = 0x0507
UNKNOWN_ADDRESS = Eui64("ff" * 8)


class State(StrEnum):
    """How far a device has come in joining and establishing a key."""

    REGISTERED = "registered"
    JOINED = "joined"
    AUTHORIZED = "authorized"
    # Its key still carries the network key, but no data (SE 1.2a 5.4.5).
    STALE = "stale"
    LEFT = "left"


@dataclass(frozen=True)
class Device:
    """What we know of another device. Its times are seconds since 2000."""

    eui64: Eui64
    state: State
    registered_at: int
    name: str | None = None
    preconfigured_key: bytes | None = field(default=None, repr=False)
    negotiated_key: bytes | None = field(default=None, repr=False)
    certificate: bytes | None = field(default=None, repr=False)
    node: int | None = None
    parent: int | None = None
    router: bool = False
    sleepy: bool = False
    max_transfer: int = DEFAULT_TRANSFER
    # Its Smart Energy endpoints.
    descriptors: tuple[Descriptor, ...] = ()
    # Whether it has ever sent Bind or Unbind.
    binds: bool = False
    joined_at: int | None = None
    authorized_at: int | None = None
    last_seen: int | None = None
    link_quality: int | None = None
    # Why it is not authorized, in words.
    problem: str | None = None
    # The stick has negotiated a key with it, and shows that to nobody.
    hidden_key: bool = False

    @property
    def has_negotiated(self) -> bool:
        return self.negotiated_key is not None or self.hidden_key

    @property
    def link_key(self) -> bytes | None:
        return self.negotiated_key or self.preconfigured_key

    @property
    def types(self) -> list[int]:
        """The ids of its logical devices (SE 1.2a 6.3)."""
        ids = dict.fromkeys(descriptor.device_id for descriptor in self.descriptors)
        return [device_id for device_id in ids if device_id != PHYSICAL_DEVICE]

    def __str__(self) -> str:
        return f"{self.name} ({self.eui64})" if self.name else self.eui64


@dataclass(frozen=True)
class Peer:
    """An endpoint of another device."""

    eui64: Eui64
    endpoint: int
    # Our endpoint that it talks to, where that matters.
    via: int | None = field(default=None, compare=False)
    # For a sender that is not in the directory.
    node: int | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Origin:
    """The sender of a command, and how the command arrived."""

    peer: Peer
    sequence: int
    encrypted: bool
    broadcast: bool = False
