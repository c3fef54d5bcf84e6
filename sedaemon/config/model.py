"""The model of the whole configuration, with the checks that span its sections."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from sedaemon.config.commissioning import CommissioningSettings
from sedaemon.config.device_management import DeviceManagementSettings
from sedaemon.config.drlc import DrlcSettings
from sedaemon.config.energy_management import EnergyManagementSettings
from sedaemon.config.events import EventsSettings
from sedaemon.config.fields import AS_TEXT, AnyCase, Currency, FilePath, OneOrMore, Section
from sedaemon.config.http import HttpSettings
from sedaemon.config.inter_pan import InterPanSettings
from sedaemon.config.mdu import MduSettings
from sedaemon.config.metering import MeteringSettings
from sedaemon.config.mqtt import MqttSettings
from sedaemon.config.network import NetworkSettings
from sedaemon.config.openadr import OpenAdrSettings
from sedaemon.config.ota import OtaSettings
from sedaemon.config.power import PowerSettings
from sedaemon.config.prepayment import PrepaymentSettings
from sedaemon.config.price import PriceSettings
from sedaemon.config.radio import RadioSettings
from sedaemon.config.site import SiteSettings
from sedaemon.config.tunneling import TunnelingSettings
from sedaemon.crypto.install_code import InstallCode, parse_link_key
from sedaemon.paths import DEFAULT_STATE_DIR
from sedaemon.tariffs.plan import Commodity
from sedaemon.tariffs.zones import zone_name

Role = Literal[
    "esi",
    "display",
    "meter",
    "thermostat",
    "load_control",
    "appliance",
    "prepayment_terminal",
    "range_extender",
    "remote_comms",
]


def _install_code(value: Any) -> InstallCode:
    return value if isinstance(value, InstallCode) else InstallCode.parse(str(value))


def _defaults(section: type[Section]) -> Any:
    return Field(default_factory=lambda: section.model_validate({}))


_InstallCode = Annotated[InstallCode, PlainValidator(_install_code), AS_TEXT]
_LinkKey = Annotated[bytes, PlainValidator(lambda value: parse_link_key(str(value))), AS_TEXT]


class Config(Section):
    """The settings of one daemon."""

    role: Annotated[Role, AnyCase] = Field(description="What kind of device this is.")
    radio: RadioSettings
    state_dir: FilePath = Field(
        Path(DEFAULT_STATE_DIR), description="The folder for the database and the socket."
    )
    credentials: Annotated[tuple[FilePath, ...], OneOrMore] = Field(
        (),
        max_length=2,
        description="A file for each CBKE suite. Only a stick with its own certificate needs none.",
    )
    currency: Currency | None = Field(None, description="ISO 4217 letters. An ESI needs them.")
    timezone: Annotated[str, AfterValidator(zone_name)] = Field(
        "UTC", description="An IANA name, such as Europe/London."
    )
    commodities: Annotated[tuple[Annotated[Commodity, AnyCase], ...], OneOrMore] = Field(
        ("electricity",),
        min_length=1,
        description="An ESI has one endpoint for each. A meter measures one.",
    )
    install_code: _InstallCode | None = Field(
        None, repr=False, description="Joining roles: the code that the Trust Center is given."
    )
    link_key: _LinkKey | None = Field(
        None, repr=False, description="Joining roles: a preconfigured key, instead of a code."
    )
    network: NetworkSettings = _defaults(NetworkSettings)
    price: PriceSettings = _defaults(PriceSettings)
    drlc: DrlcSettings = _defaults(DrlcSettings)
    metering: MeteringSettings = _defaults(MeteringSettings)
    prepayment: PrepaymentSettings = _defaults(PrepaymentSettings)
    tunneling: TunnelingSettings = _defaults(TunnelingSettings)
    ota: OtaSettings = _defaults(OtaSettings)
    power: PowerSettings = _defaults(PowerSettings)
    commissioning: CommissioningSettings = _defaults(CommissioningSettings)
    events: EventsSettings = _defaults(EventsSettings)
    device_management: DeviceManagementSettings = _defaults(DeviceManagementSettings)
    energy_management: EnergyManagementSettings = _defaults(EnergyManagementSettings)
    mdu: MduSettings = _defaults(MduSettings)
    inter_pan: InterPanSettings = _defaults(InterPanSettings)
    extensions: dict[str, dict[str, Any] | None] = Field(
        default_factory=dict, description="Custom clusters by name, each with its own settings."
    )
    site: SiteSettings = _defaults(SiteSettings)
    http: HttpSettings | None = Field(
        None, description="The HTTP API and dashboard; off unless set."
    )
    mqtt: MqttSettings | None = Field(None, description="Off unless set.")
    openadr: OpenAdrSettings | None = Field(None, description="Off unless set.")

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def preconfigured_key(self) -> bytes | None:
        """The link key that we join with."""
        return self.install_code.link_key if self.install_code else self.link_key

    @property
    def is_trust_center(self) -> bool:
        """Whether we form the network. An ESI with an install code joins one (SE 1.2a 5.7)."""
        return self.role == "esi" and self.preconfigured_key is None

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.install_code and self.link_key:
            raise ValueError("set install_code or link_key, not both")
        if self.role != "esi" and self.preconfigured_key is None:
            raise ValueError(
                f"a {self.role} joins a network, so it needs install_code. "
                f"`sedaemon init --role {self.role}` writes a configuration with a new one"
            )
        if self.role == "esi" and self.currency is None:
            raise ValueError("an ESI publishes prices, so it needs currency, such as EUR")
        if self.role in ("esi", "range_extender") and self.network.node_type != "router":
            raise ValueError(f"the role {self.role} cannot be an end device (network.node_type)")
        if len(set(self.commodities)) < len(self.commodities):
            raise ValueError("commodities names one twice")
        self.energy_management.check_against(self.role)
        self.device_management.check_against(self.role)
        self.mdu.check_against(
            self.role, self.is_trust_center, self.commodities, self.metering, self.prepayment
        )
        self.tunneling.check_against(self.role, self.is_trust_center)
        for feed in self.price.feeds:
            if (feed.commodity or self.commodities[0]) == "water":
                raise ValueError("a feed's prices are per kWh. Price water with a YAML tariff")
            if feed.commodity not in (None, *self.commodities):
                raise ValueError(
                    f"price.feeds has one for {feed.commodity}, but commodities lacks it"
                )
        self.metering.check_against(self.role, self.commodities)
        self.prepayment.check_against(self.role, self.commodities, self.currency)
        return self
