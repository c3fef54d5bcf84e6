"""The `inter_pan` section of the configuration, for frames from outside the network."""

from datetime import timedelta
from typing import Annotated

from pydantic import Field

from sedaemon.config.fields import Address, Duration, OneOrMore, Section, between


class InterPanSettings(Section):
    """The settings of inter-PAN communication."""

    public: bool = Field(
        False,
        description="ESI: give prices, and the message that is marked public, to anybody in "
        "radio range, without joining or encryption.",
    )
    public_requests: int = Field(
        30, ge=1, le=120, description="The most such requests that are answered in a minute."
    )
    terminals: Annotated[tuple[Address, ...], OneOrMore] = Field(
        (),
        max_length=32,
        description="Hand-held terminals that may establish a key and read, without joining.",
    )
    key_lifetime: Annotated[Duration, between("1m", "1d")] = Field(
        timedelta(hours=1), description="How long a terminal's key lasts."
    )

    @property
    def is_on(self) -> bool:
        return self.public or bool(self.terminals)
