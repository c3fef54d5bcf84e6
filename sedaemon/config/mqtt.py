"""The `mqtt` section of the configuration, for the connection to a broker.

It also holds the part of a configuration that `sedaemon fleet` reads.
"""

import re
from datetime import timedelta
from typing import Annotated, Any, Literal, NamedTuple, Self
from urllib.parse import unquote, urlsplit
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from sedaemon.config.fields import (
    AnyCase,
    Currency,
    Duration,
    FilePath,
    Integer,
    OneOrMore,
    Section,
    between,
)
from sedaemon.tariffs.zones import zone_name

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_ON = ("true", "yes", "on")
_OFF = ("false", "no", "off")

Output = Literal["state", "events", "records"]


class Broker(NamedTuple):
    """The address of an MQTT broker."""

    host: str
    port: int
    tls: bool

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def _broker(url: str) -> Broker:
    """Check a URL. An error leaves it out, since it may hold a password."""
    try:
        parts = urlsplit(url.strip())
        if parts.hostname and parts.path in ("", "/") and not (parts.query or parts.fragment):
            parts.hostname.encode("idna")
            port = _PORTS[parts.scheme] if parts.port is None else parts.port
            if port and parts.scheme in _PORTS:
                return Broker(parts.hostname, port, parts.scheme == "mqtts")
    except (ValueError, KeyError):
        pass
    raise ValueError("write mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS, with nothing after it")


def _url(url: str) -> str:
    _broker(url)
    return url.strip()


def _prefix(text: str) -> str:
    prefix = text.strip().rstrip("/")
    if len(prefix) > 128 or not re.fullmatch(r"[\w.-]+(/[\w.-]+)*", prefix):
        raise ValueError("a prefix is up to 128 letters, digits, _, - and ., with / between levels")
    return prefix


def _operations(value: Any) -> Any:
    items = value if isinstance(value, list | tuple) else [value]
    words = [word for item in items for word in str(item).lower().replace(",", " ").split()]
    return ["full" if word in _ON else word.replace("-", "_") for word in words if word not in _OFF]


_Prefix = Annotated[str, AfterValidator(_prefix)]


class MqttSettings(Section):
    """The settings of the MQTT client."""

    url: Annotated[str, AfterValidator(_url)] = Field(
        repr=False, description="mqtt://HOST:1883, or mqtts://HOST:8883 for TLS. It needs MQTT 5."
    )
    username: str | None = Field(None, max_length=1000, description="It may also be in `url`.")
    password: str | None = Field(
        None, max_length=8000, repr=False, description="It may also be in `url`."
    )
    password_file: FilePath | None = Field(None, description="A file that holds the password.")
    ca_file: FilePath | None = Field(
        None, description="TLS: the broker's CA in PEM. Unless set, the system's are trusted."
    )
    cert_file: FilePath | None = Field(None, description="TLS: our certificate in PEM.")
    key_file: FilePath | None = Field(None, description="TLS: its key, unless in `cert_file`.")
    prefix: _Prefix = Field("sedaemon", description="The beginning of every topic.")
    publish: Annotated[tuple[Annotated[Output, AnyCase], ...], OneOrMore] = Field(
        ("state", "events", "records"), description="What goes out."
    )
    commands: Annotated[tuple[str, ...], BeforeValidator(_operations)] = Field(
        (),
        max_length=200,
        description="The operations that the broker's clients may order: `read`, `full`, or "
        "names such as `event.add` and `price.*`. None unless set.",
    )
    feed: bool = Field(False, description="Take readings for our own meters.")
    home_assistant: bool = Field(True, description="Describe the state to Home Assistant.")
    home_assistant_prefix: _Prefix = Field("homeassistant", description="Its discovery prefix.")
    outbox: Integer = Field(
        100_000, ge=10, le=10_000_000, description="How many records are kept, sent or not."
    )
    await_reader: Annotated[Duration, between("0s", "3650d")] = Field(
        timedelta(minutes=10),
        description="For so long after connecting, a record that nobody subscribes to is unsent.",
    )

    @property
    def broker(self) -> Broker:
        return _broker(self.url)

    @property
    def login(self) -> tuple[str | None, str | None]:
        """The user and the password, unless that is in `password_file`."""
        parts = urlsplit(self.url)
        user, password = (unquote(each or "") or None for each in (parts.username, parts.password))
        return self.username or user, self.password or password

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        parts = urlsplit(self.url)
        passwords = [each for each in (parts.password, self.password, self.password_file) if each]
        if len(passwords) > 1 or (parts.username and self.username):
            raise ValueError("give the user and the password in one place each")
        if passwords and not self.login[0]:
            raise ValueError("a password needs a username")
        if (self.ca_file or self.cert_file) and not self.broker.tls:
            raise ValueError("certificates are for TLS, so the url must begin with mqtts://")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self


class FleetConfig(Section):
    """The part of a configuration that `sedaemon fleet` reads, which needs no role or radio."""

    model_config = ConfigDict(extra="ignore")

    mqtt: MqttSettings
    currency: Currency | None = None
    timezone: Annotated[str, AfterValidator(zone_name)] = "UTC"

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)
