"""The `openadr` section of the configuration, for following an OpenADR 2.0b server (VTN).

It also holds the load control event that each level of a SIMPLE signal gives by default.
"""

import re
from decimal import Decimal
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, StringConstraints, model_validator

from sedaemon.config.drlc import Criticality, DeviceClasses, Group
from sedaemon.config.fields import AnyCase, FilePath, Section

USUAL_PATH = "/OpenADR2/Simple/2.0b"
_USUAL_LEVELS = {
    1: {"criticality": "level_1", "cooling_offset": 1, "heating_offset": 1, "duty_cycle": 75},
    2: {"criticality": "level_3", "cooling_offset": 2, "heating_offset": 2, "duty_cycle": 50},
    3: {"criticality": "level_5", "cooling_offset": 3, "heating_offset": 3, "duty_cycle": 0},
}


def _url(text: str) -> str:
    """Check a URL. An error leaves it out, since it may hold a password."""
    try:
        parts = urlsplit(text.strip())
        is_plain = parts.port != 0 and not (parts.query or parts.fragment)
        if parts.scheme in ("http", "https") and parts.hostname and is_plain:
            parts.hostname.encode("idna")
            return parts._replace(path=parts.path.rstrip("/") or USUAL_PATH).geturl()
    except ValueError:
        pass
    raise ValueError(f"write the VTN's address like https://HOST:PORT{USUAL_PATH}")


def _fingerprint(text: str) -> str:
    digits = re.sub(r"[\s:-]", "", text).upper()
    if not re.fullmatch(r"[0-9A-F]{20}|[0-9A-F]{64}", digits):
        raise ValueError("write the certificate's SHA-256 fingerprint in hex, or its last 10 bytes")
    return bytes.fromhex(digits[-20:]).hex(":").upper()


def _printable(text: str) -> str:
    if not text.isprintable():
        raise ValueError("this holds a control character")
    return text


_Offset = Annotated[Decimal, Field(ge=0, le=Decimal("25.4"), decimal_places=1)]
_Word = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=255),
    AfterValidator(_printable),
]


class LevelSettings(Section):
    """The arguments of `event.add` for one level of an OpenADR event."""

    criticality: Criticality | None = Field(None, description="Unless set, `level_1`.")
    device_class: DeviceClasses | None = Field(None, description="Unless set, all loads.")
    group: Group | None = Field(None, description="The enrollment group. Unless set, all.")
    cooling_offset: _Offset | None = Field(None, description="°C above the normal set point.")
    heating_offset: _Offset | None = Field(None, description="°C below the normal set point.")
    load_adjustment: int | None = Field(None, ge=-100, le=100, description="Percent.")
    duty_cycle: int | None = Field(None, ge=0, le=100, description="Percent of the time on.")


class OpenAdrSettings(Section):
    """The settings of the OpenADR client (VEN)."""

    url: Annotated[str, AfterValidator(_url)] = Field(
        repr=False, description=f"The VTN. Without a path, {USUAL_PATH} is added."
    )
    ven_name: _Word | None = Field(None, description="Unless set, the site's id.")
    ven_id: _Word | None = Field(None, description="Only if the VTN's operator has given you one.")
    ca_file: FilePath | None = Field(
        None, description="TLS: the VTN's CA in PEM. Unless set, the system's are trusted."
    )
    cert_file: FilePath | None = Field(None, description="Our certificate in PEM.")
    key_file: FilePath | None = Field(None, description="Its key, unless in `cert_file`.")
    sign: bool = Field(True, description="With `cert_file`, also sign each message.")
    vtn_fingerprint: Annotated[str, AfterValidator(_fingerprint)] | None = Field(
        None, description="If set, only messages signed with that certificate are taken."
    )
    levels: dict[Annotated[int, Field(ge=1, le=3)], LevelSettings] = Field(
        default_factory=dict,
        description="The load event for level 1, 2 or 3 of a SIMPLE signal, in place of the usual.",
    )
    prices: bool = Field(True, description="Publish the VTN's electricity prices.")
    telemetry: bool = Field(True, description="Offer the electricity meter's readings.")
    opt_out_when: Annotated[Literal["all", "any"], AnyCase] = Field(
        "all", description="The site opts out when all of an event's devices have, or any has."
    )

    @property
    def host(self) -> str:
        """The VTN's host and port without any password, for use in messages."""
        return urlsplit(self.url).netloc.rpartition("@")[2]

    def level(self, number: int) -> LevelSettings:
        return self.levels.get(number) or LevelSettings.model_validate(_USUAL_LEVELS[number])

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if self.ca_file and not self.url.startswith("https:"):
            raise ValueError("ca_file is for TLS, so the url must begin with https://")
        return self
