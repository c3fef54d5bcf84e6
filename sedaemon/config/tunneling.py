"""The `tunneling` section. Every TCP address that a tunnel can reach is written here."""

import ipaddress
import re
from datetime import timedelta
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, PlainValidator, model_validator

from sedaemon.config.fields import AS_TEXT, Address, Duration, Integer, OneOrMore, Section, between
from sedaemon.suggestions import suggest
from sedaemon.zcl.tunneling import FIRST_MANUFACTURER_PROTOCOL, ProtocolId

MAX_ENTRIES = 64
LAST_PROTOCOL = 254

_LOOPBACK = "127.0.0.1"
_HOST_AND_PORT = re.compile(
    r"(?:\[(?P<v6>[0-9a-f:.]+)\]|(?P<host>[a-z0-9_-]{1,63}(?:\.[a-z0-9_-]{1,63})*\.?))"
    r":(?P<port>[0-9]{1,5})"
)
_PROTOCOLS = {protocol.name.lower(): int(protocol) for protocol in ProtocolId}
_SPELLINGS = {name.replace("_", ""): number for name, number in _PROTOCOLS.items()} | {
    "dlms": int(ProtocolId.DLMS_COSEM)
}


class TcpAddress(NamedTuple):
    """A host and a port."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def protocol_name(number: int) -> str:
    return next((name for name, value in _PROTOCOLS.items() if value == number), str(number))


def _protocol(value: Any) -> int:
    word = re.sub(r"[\s/_-]", "", str(value).lower())
    if re.fullmatch(r"[0-9]{1,5}|0x[0-9a-f]{1,4}", word):
        number = int(word, 16 if word.startswith("0x") else 10)
        if number > LAST_PROTOCOL or str(value).strip().startswith("-"):
            raise ValueError(f"a protocol is a name, or a number from 0 to {LAST_PROTOCOL}")
        return number
    if word not in _SPELLINGS:
        raise ValueError(f"{str(value)[:40]!r} is no protocol.{suggest(word, list(_PROTOCOLS))}")
    return _SPELLINGS[word]


def _tcp_address(value: Any) -> TcpAddress:
    text = str(value).strip().lower().removeprefix("tcp://")
    found = _HOST_AND_PORT.fullmatch(f"{_LOOPBACK}:{text}" if text.isdigit() else text)
    if found is None or int(found["port"]) > 0xFFFF:
        raise ValueError(
            f"{text[:60]!r} is not a host and a port. Write it like 127.0.0.1:4059, "
            'meter.home.arpa:4059 or "[::1]:4059"'
        )
    return TcpAddress(found["v6"] or found["host"], int(found["port"]))


def _target(value: Any) -> TcpAddress:
    address = _tcp_address(value)
    if not address.port:
        raise ValueError("nothing can be reached on port 0")
    return address


def _own_address(value: Any) -> TcpAddress:
    host, port = _tcp_address(value)
    try:
        return TcpAddress(str(ipaddress.ip_address(host.replace("localhost", _LOOPBACK))), port)
    except ValueError:
        raise ValueError(f"listen takes an IP address of this machine, not {host[:60]!r}") from None


_Target = Annotated[TcpAddress, PlainValidator(_target), AS_TEXT]
_OwnAddress = Annotated[TcpAddress, PlainValidator(_own_address), AS_TEXT]


class _Carrying(Section):
    protocol: Annotated[int, PlainValidator(_protocol), AS_TEXT] = Field(
        description=f"One of {', '.join(_PROTOCOLS)}, or a number."
    )
    manufacturer: Annotated[Integer, Field(ge=0, lt=0xFFFF)] | None = Field(
        None, description="Whose protocol it is, for the numbers from 200."
    )
    flow_control: bool = Field(True, description="Use it if the other end can.")

    @model_validator(mode="after")
    def _check_manufacturer(self) -> Self:
        if (self.protocol >= FIRST_MANUFACTURER_PROTOCOL) != (self.manufacturer is not None):
            raise ValueError("protocols from 200 need a manufacturer, and the others take none")
        return self


class Service(_Carrying):
    """A protocol that the Tunneling server offers, and where its tunnels lead."""

    connect: _Target = Field(description="The host and port that each tunnel is connected to.")
    devices: Annotated[tuple[Address, ...], OneOrMore] = Field(
        (), description="Who may use it. Unless set, the ESIs; a Trust Center must name them."
    )


class Route(_Carrying):
    """A tunnel that the Tunneling client can open to a device."""

    name: str = Field(min_length=1, max_length=100, description="What commands call it.")
    device: str | None = Field(
        None, max_length=200, description="An address or a name. Unless set, the Trust Center."
    )
    listen: _OwnAddress | None = Field(
        None, description="Each connection to this address and port gets a tunnel."
    )
    connect: _Target | None = Field(
        None, description="Or: `sedaemon tunnel open` connects a tunnel to this host and port."
    )

    @model_validator(mode="after")
    def _check_end(self) -> Self:
        if (self.listen is None) == (self.connect is None):
            raise ValueError("a route needs either listen or connect")
        return self


class TunnelingSettings(Section):
    """The settings of the Tunneling cluster."""

    services: Annotated[tuple[Service, ...], OneOrMore] = Field(
        (), max_length=MAX_ENTRIES, description="Tunnels that other devices may request from us."
    )
    routes: Annotated[tuple[Route, ...], OneOrMore] = Field(
        (), max_length=MAX_ENTRIES, description="Tunnels that we request from other devices."
    )
    close_after: Annotated[Duration, between("1s", "65535s")] = Field(
        timedelta(minutes=10), description="How long a tunnel may be idle."
    )
    max_tunnels: int = Field(
        8, ge=1, le=64, description="How many are served at once. A device gets at most half."
    )
    max_data: int | None = Field(
        None,
        ge=16,
        le=4091,
        description="The most bytes that we take in one command. "
        "Unless set, what network.max_transfer allows.",
    )

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if len({route.name.casefold() for route in self.routes}) < len(self.routes):
            raise ValueError("two routes have the same name")
        uses = [
            (service.protocol, service.manufacturer, device)
            for service in self.services
            for device in set(service.devices) or [None]
        ]
        if len(set(uses)) < len(uses):
            raise ValueError("two services offer the same protocol to the same device")
        return self

    def check_against(self, role: str, is_trust_center: bool) -> None:
        if role == "range_extender" and (self.services or self.routes):
            raise ValueError("a range extender cannot have tunnels. Use the role remote_comms")
        if is_trust_center and not all(service.devices for service in self.services):
            raise ValueError("on a Trust Center, each of tunneling.services needs devices")
        if is_trust_center and not all(route.device for route in self.routes):
            raise ValueError("on a Trust Center, each of tunneling.routes needs a device")
