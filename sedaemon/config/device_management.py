"""The `device_management` section, and the kinds of value that it shares with the operations."""

from typing import Annotated

from pydantic import AfterValidator, Field

from sedaemon.config.fields import Section


def _at_most(octets: int) -> AfterValidator:
    def check(text: str) -> str:
        if not text.isprintable():
            raise ValueError("this has a character that cannot be shown")
        if not 0 < len(text.encode()) <= octets:
            raise ValueError(f"devices take 1 to {octets} bytes; this has {len(text.encode())}")
        return text

    return AfterValidator(check)


# SE 1.2a Figures D-159 to D-161 and D-168
ProviderName = Annotated[str, _at_most(15)]
ProviderContact = Annotated[str, _at_most(19)]
Password = Annotated[str, _at_most(10)]
SiteId = Annotated[str, _at_most(32)]
CustomerId = Annotated[str, _at_most(24)]


class DeviceManagementSettings(Section):
    """The settings of the Device Management cluster."""

    enabled: bool = Field(
        False, description="Give, or on a device obey, changes of tenancy, supplier and passwords."
    )
    provider_name: ProviderName | None = Field(
        None, description="ESI: the supplier's name, until a change of supplier."
    )
    provider_contact: ProviderContact | None = Field(
        None, description="ESI: how to reach that supplier."
    )
    reconnect: bool = Field(
        False, description="Whether a change may switch a supply on. Otherwise it only arms it."
    )
    default_password: Password | None = Field(
        None, repr=False, description="Devices: the password wherever the ESI has set none."
    )

    def check_against(self, role: str) -> None:
        if self.enabled and role in ("range_extender", "remote_comms"):
            raise ValueError(f"a {role} has nothing to manage, so remove device_management")
