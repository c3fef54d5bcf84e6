"""The `radio` section of the configuration, for the stick and its serial port."""

from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import Field, ValidationInfo, field_validator, model_validator

from sedaemon.config.fields import AnyCase, Section

XBEE_BAUD = 9600


class RadioSettings(Section):
    """The settings of the stick."""

    type: Annotated[Literal["ezsp", "xbee"], AnyCase] = Field(
        "ezsp", description="The kind of stick."
    )
    port: str = Field(min_length=1, description="A serial port, or `socket://host:port`.")
    baud: int = Field(
        115_200,
        ge=1200,
        le=4_000_000,
        description="Some sticks use 230400 or 460800. For an XBee the default is 9600.",
    )
    flow_control: Annotated[Literal["software", "hardware"], AnyCase] = Field(
        "software", description="`hardware` for firmware built with RTS and CTS."
    )
    tx_power: int = Field(8, ge=-30, le=20, description="EZSP: in dBm, when forming or joining.")
    permanent_credentials: bool | None = Field(
        None,
        description="EZSP with the CBKE library: whether `credentials` may be written to the "
        "stick, which is permanent. Left out, they are, unless `init` has made their CA.",
    )
    key_slots: int = Field(
        10, ge=1, le=127, description="XBee: the size of its key table, which it does not tell."
    )
    trust_encrypted_frames: bool = Field(
        True,
        description="XBee Trust Center: take an encrypted frame as proof of a key establishment "
        "that the daemon missed. `sedaemon selftest` checks whether that is safe.",
    )

    @model_validator(mode="before")
    @classmethod
    def _default_baud(cls, data: Any) -> Any:
        is_xbee = isinstance(data, dict) and str(data.get("type")).strip().lower() == "xbee"
        return data | {"baud": XBEE_BAUD} if is_xbee and data.get("baud") in (None, "") else data

    @field_validator("port")
    @classmethod
    def _locate(cls, port: str, info: ValidationInfo) -> str:
        if "://" not in port:
            return str(Path(info.context or ".", port))
        address = urlsplit(port)
        if address.scheme != "socket" or not address.hostname or not address.port:
            raise ValueError("a stick on the network is written socket://host:port")
        return port
