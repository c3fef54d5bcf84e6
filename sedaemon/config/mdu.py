"""The `mdu` section, for a multi-dwelling unit whose apartments share a network (SE 1.2a 5.6).

It also looks up a device's apartment, and the apartment that a person has named.
"""

import functools
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from sedaemon.config.fields import Address, OneOrMore, Section
from sedaemon.config.metering import MeteringSettings
from sedaemon.config.prepayment import PrepaymentSettings
from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64
from sedaemon.suggestions import suggest
from sedaemon.tariffs.plan import Commodity

MAX_APARTMENTS = 250
MAX_DEVICES = 64
LONGEST_NAME = 40


def _name(name: str) -> str:
    if not (0 < len(name := name.strip()) <= LONGEST_NAME and name.isprintable()):
        raise ValueError(f"an apartment's name is 1 to {LONGEST_NAME} printable characters")
    return name


def _vacant(devices: Any) -> Any:
    return () if devices is None else devices


_Name = Annotated[str, AfterValidator(_name)]
_Devices = Annotated[
    tuple[Address, ...], Field(max_length=MAX_DEVICES), OneOrMore, BeforeValidator(_vacant)
]


class MduSettings(Section):
    """The settings of a multi-dwelling unit."""

    enabled: bool = Field(
        False, description="Joining roles: ask which devices share our home, and talk to no others."
    )
    apartments: dict[_Name, _Devices] = Field(
        default_factory=dict,
        max_length=MAX_APARTMENTS,
        description="Trust Center: the addresses of each apartment's devices, under its name.",
    )
    partner_keys: bool = Field(
        False,
        description="Trust Center: let devices get keys for each other. A stick cannot limit them "
        "to one apartment, so every meter and load must refuse strangers itself.",
    )

    @property
    def is_on(self) -> bool:
        return self.enabled or bool(self.apartments)

    @functools.cached_property
    def _homes(self) -> dict[str, str]:
        return {eui64: name for name, devices in self.apartments.items() for eui64 in devices}

    def apartment_of(self, eui64: str) -> str | None:
        return self._homes.get(eui64)

    def find(self, text: str) -> str:
        """Return the name of the apartment that a person means, or raise InputError."""
        if not self.apartments:
            raise InputError("This daemon has no apartments. They are set in mdu.apartments.")
        for name in self.apartments:
            if name.casefold() == text.strip().casefold():
                return name
        raise InputError(f"There is no apartment {text!r}.{suggest(text, list(self.apartments))}")

    def check_against(
        self,
        role: str,
        is_trust_center: bool,
        commodities: tuple[Commodity, ...],
        metering: MeteringSettings,
        prepayment: PrepaymentSettings,
    ) -> None:
        """Raise ValueError if this section contradicts the rest of the configuration."""
        if not is_trust_center:
            if self.apartments:
                raise ValueError("only the Trust Center has mdu.apartments. Set mdu.enabled here")
            if self.enabled and role in ("range_extender", "remote_comms"):
                raise ValueError(f"a {role} belongs to no apartment, so remove mdu")
            return
        if self.enabled and not self.apartments:
            raise ValueError("a Trust Center with mdu.enabled needs mdu.apartments")
        if self.apartments and prepayment.accounts:
            raise ValueError(
                "an ESI has one account for each commodity, which apartments cannot share. "
                "Move prepayment.accounts to each apartment's meter"
            )
        for commodity in commodities:
            source = metering.of(commodity).source
            if source and (name := self.apartment_of(source)):
                raise ValueError(
                    f"metering.{commodity}.source is a meter of apartment {name}, but the ESI's "
                    "own meter is the whole building's. Remove source: the meter is still read"
                )

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.apartments and "enabled" in self.model_fields_set and not self.enabled:
            raise ValueError("apartments are always kept apart. Remove them, or enabled: false")
        if len({name.casefold() for name in self.apartments}) < len(self.apartments):
            raise ValueError("two apartments' names differ only in case")
        homes: dict[Eui64, str] = {}
        for name, devices in self.apartments.items():
            for eui64 in devices:
                if homes.setdefault(eui64, name) != name:
                    raise ValueError(
                        f"{eui64} is in the apartments {homes[eui64]} and {name}, "
                        "so it could pass one's data to the other. Keep it in one"
                    )
        return self
