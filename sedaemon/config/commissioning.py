"""The `commissioning` section of the configuration, for the Commissioning cluster."""

from typing import Annotated

from pydantic import Field

from sedaemon.config.fields import Address, OneOrMore, Section


class CommissioningSettings(Section):
    """The settings of the Commissioning cluster."""

    server: bool = Field(False, description="Let commissioners read and set how we start up.")
    commissioners: Annotated[tuple[Address, ...], OneOrMore] = Field(
        (), description="Who may do so, and move us to another network. Default: the Trust Center."
    )
    client: bool = Field(False, description="Let `sedaemon commissioning` reach other devices.")
