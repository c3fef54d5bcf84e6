"""The `metering` section of the configuration, for the Metering cluster."""

from datetime import timedelta
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from sedaemon.config.fields import Address, Duration, OneOrMore, Section, between
from sedaemon.eui64 import Eui64
from sedaemon.tariffs.amounts import Amount
from sedaemon.tariffs.plan import UNIT_CODES, Commodity, Unit
from sedaemon.zcl.metering import ProfileIntervalPeriod

PROFILE_PERIODS = {period.seconds: period for period in ProfileIntervalPeriod}
_USUAL_UNITS: dict[Commodity, Unit] = {
    "electricity": "kWh",
    "gas": "m3",
    "water": "m3",
    "heat": "kWh",
}


def _unit_spelling(value: object) -> object:
    typed = str(value).strip().lower().replace("³", "3")
    return next((unit for unit in UNIT_CODES if unit.lower() == typed), value)


def _profile_period(duration: timedelta) -> timedelta:
    if duration.total_seconds() not in PROFILE_PERIODS:
        raise ValueError("choose 2m30s, 5m, 7m30s, 10m, 15m, 30m, 1h or 1d")
    return duration


UnitName = Annotated[Unit, BeforeValidator(_unit_spelling)]
_Factor = Annotated[int, Field(ge=1, le=0xFFFFFE)]
_Rate = Annotated[Amount, Field(gt=0)]
_Devices = Annotated[tuple[Address, ...], OneOrMore]


class SupplySettings(Section):
    """The meter that this daemon serves for one commodity."""

    source: Address | None = Field(
        None,
        description="ESI: the joined meter whose readings are served and billed. "
        "Unless set, they come from `meter feed`.",
    )
    endpoint: Annotated[int, Field(ge=1, le=240)] | None = Field(
        None, description="The source's endpoint, if it has several meters for this commodity."
    )
    unit: UnitName | None = Field(
        None, description="Of fed readings. Default: m3 for gas and water, otherwise kWh."
    )
    decimals: int = Field(3, ge=0, le=7, description="Decimal places kept of fed readings.")
    digits: Annotated[int, Field(ge=3, le=9)] | None = Field(
        None, description="Whole digits after which the fed meter's register rolls over."
    )
    contactor: bool = Field(False, description="Whether the supply can be switched.")
    demand_limit: _Rate | None = Field(
        None, description="With a contactor: the demand, in units an hour, that cuts the supply."
    )
    rearm_after: Annotated[Duration, between("1s", "18h")] = Field(
        timedelta(minutes=1), description="How long after such a cut the supply is armed."
    )

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.demand_limit and not self.contactor:
            raise ValueError("demand_limit cuts the supply, so it needs contactor: true")
        if self.endpoint and not self.source:
            raise ValueError("endpoint needs source, the address of the meter that has it")
        if self.source and (self.unit or self.digits):
            raise ValueError("unit and digits are for fed readings; a source states its own")
        return self


class Correction(Section):
    """The values to believe of another device's meter, whatever it says."""

    device: Address = Field(description="Its address.")
    endpoint: Annotated[int, Field(ge=1, le=240)] | None = Field(
        None, description="Default: all of its meters."
    )
    multiplier: _Factor | None = Field(None, description="Used instead of the meter's.")
    divisor: _Factor | None = Field(None, description="Used instead of the meter's.")
    max_demand: _Rate | None = Field(
        None, description="Units an hour. A faster rise is held. Default: by its usual use."
    )


def _supply() -> SupplySettings:
    return SupplySettings.model_validate({})


class MeteringSettings(Section):
    """The settings of the meters that are served, mirrored and read."""

    electricity: SupplySettings = Field(default_factory=_supply)
    gas: SupplySettings = Field(default_factory=_supply)
    water: SupplySettings = Field(default_factory=_supply)
    heat: SupplySettings = Field(default_factory=_supply)
    corrections: Annotated[tuple[Correction, ...], OneOrMore] = Field(
        (), description="Fixed scales and limits for other devices' meters."
    )

    controllers: _Devices = Field(
        (), description="Devices that may give orders about supply, credit, debt and tariff."
    )
    local_controllers: _Devices = Field(
        (), description="Devices, such as a display, that may arm the supply and reconnect it."
    )

    poll_interval: Annotated[Duration, between("30s", "15m")] = Field(
        timedelta(seconds=30), description="The least time between readings of another's meter."
    )
    profile_interval: Annotated[Duration, AfterValidator(_profile_period)] = Field(
        timedelta(minutes=30), description="The length of an interval of the load profile."
    )
    keep_readings: Annotated[Duration, between("1d", "36500d")] = Field(
        timedelta(days=7), description="How long every reading is kept."
    )
    keep_intervals: Annotated[Duration, between("1d", "36500d")] = Field(
        timedelta(days=400), description="How long the load profile is kept."
    )
    keep_days: Annotated[Duration, between("1d", "36500d")] = Field(
        timedelta(days=3650), description="How long daily consumption is kept."
    )

    mirrors: int = Field(4, ge=0, le=16, description="ESI: how many meters it can mirror.")
    trusted_meters: _Devices = Field(
        (),
        description="ESI: joined meters, besides each `source`, whose mirrors offer an account "
        "and take top-ups.",
    )
    command_lifetime: Annotated[Duration, between("1m", "30d")] = Field(
        timedelta(days=1), description="ESI: how long a mirror holds a command for its meter."
    )
    report_interval: Annotated[Duration, between("1m", "1d")] = Field(
        timedelta(minutes=30), description="Sleepy meter: how often it reports to its mirror."
    )

    def of(self, commodity: Commodity) -> SupplySettings:
        settings: SupplySettings = getattr(self, commodity)
        return settings

    @property
    def named_meters(self) -> set[Eui64]:
        """The joined meters that the operator vouches for."""
        sources = (self.of(commodity).source for commodity in _USUAL_UNITS)
        return {*filter(None, sources), *self.trusted_meters}

    def unit_of(self, commodity: Commodity) -> Unit:
        return self.of(commodity).unit or _USUAL_UNITS[commodity]

    def correction(self, eui64: str, endpoint: int) -> Correction | None:
        theirs = (each for each in self.corrections if each.device == eui64)
        return next((each for each in theirs if each.endpoint in (None, endpoint)), None)

    def check_against(self, role: str, commodities: tuple[Commodity, ...]) -> None:
        for commodity in _USUAL_UNITS:
            if commodity in self.model_fields_set and commodity not in commodities:
                raise ValueError(f"metering.{commodity} is set, so add {commodity} to commodities")
            if self.of(commodity).source and role != "esi":
                raise ValueError(f"only an ESI takes metering.{commodity}.source")
        if self.trusted_meters and role != "esi":
            raise ValueError(
                "only an ESI takes metering.trusted_meters. Name a meter in network.partners"
            )
        if role == "meter" and len(commodities) > 1:
            raise ValueError("a meter measures one commodity")

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if not self.keep_readings <= self.keep_intervals <= self.keep_days:
            raise ValueError("keep_readings, keep_intervals and keep_days must not get shorter")
        return self
