"""The `ota` section of the configuration, for the OTA Upgrade cluster."""

from typing import Annotated, Literal

from pydantic import Field

from sedaemon.config.fields import Address, AnyCase, FilePath, Integer, OneOrMore, Section

# All ones is the wildcard of each.
Code = Annotated[Integer, Field(ge=0, lt=0xFFFF)]
Version = Annotated[Integer, Field(ge=0, lt=0xFFFFFFFF)]


class OtaClientSettings(Section):
    """The settings of the OTA Upgrade client."""

    manufacturer: Code = Field(description="The manufacturer code of this device's images.")
    image_type: Code = Field(description="Their image type.")
    version: Version = Field(description="The file version that is installed.")
    hardware_version: Code | None = Field(
        None, description="Needed for images that name a range of hardware."
    )
    signers: Annotated[tuple[Address, ...], OneOrMore] = Field(
        min_length=1, description="The addresses in the certificates that may sign an image."
    )
    authorities: Annotated[tuple[FilePath, ...], OneOrMore] = Field(
        (),
        max_length=8,
        description="Files with the `CA Public Key:` of the signers' CA. "
        "Unless set, the CAs of our credentials.",
    )
    servers: Annotated[tuple[Address, ...], OneOrMore] = Field(
        (), description="Devices to fetch from. Unless set, the ESIs."
    )
    deliver_to: FilePath | None = Field(
        None, description="The folder for checked images. Unless set, firmware in state_dir."
    )


class OtaSettings(Section):
    """The settings of the OTA Upgrade cluster."""

    images: FilePath | None = Field(
        None, description="A folder of OTA files to offer. The server is off unless set."
    )
    upgrade: Annotated[Literal["at_once", "on_order"], AnyCase] = Field(
        "at_once",
        description="Server: whether a device that has its image waits for `sedaemon ota upgrade`.",
    )
    client: OtaClientSettings | None = Field(
        None, description="Fetch images for this device; off unless set."
    )
