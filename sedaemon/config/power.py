"""The `power` section of the configuration, for the Power Configuration cluster."""

from datetime import timedelta
from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sedaemon.config.fields import AnyCase, Duration, Section, between

# What the attributes can hold, in steps of 100 mV.
MainsVolts = Annotated[Decimal, Field(ge=0, le=Decimal("6553.4"))]
BatteryVolts = Annotated[Decimal, Field(ge=0, le=Decimal("25.4"))]
_Size = Literal["built_in", "other", "aa", "aaa", "c", "d", "cr2", "cr123a"]


class PowerSettings(Section):
    """The settings of the Power Configuration cluster."""

    enabled: bool = Field(False, description="Serve the values that `sedaemon power set` is given.")
    collect: bool = Field(False, description="Read other devices' values, about once a day.")

    mains_min_voltage: MainsVolts | None = Field(None, description="Raise an alarm below this.")
    mains_max_voltage: MainsVolts | None = Field(None, description="Raise an alarm above this.")
    mains_dwell: Annotated[Duration, between("0s", "18h")] = Field(
        timedelta(0), description="How long the mains may be beyond a limit without an alarm."
    )
    battery_min_voltage: BatteryVolts | None = Field(None, description="Raise an alarm below this.")
    battery_size: Annotated[_Size, AnyCase] | None = Field(None, description="The kind of cell.")
    battery_quantity: int | None = Field(None, ge=1, le=254, description="The number of cells.")
    battery_rated_voltage: BatteryVolts | None = Field(None, description="In volts.")

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        low = self.mains_min_voltage
        high = self.mains_max_voltage
        if low is not None and high is not None and low >= high:
            raise ValueError("mains_min_voltage must be below mains_max_voltage")
        if "enabled" not in self.model_fields_set and self.model_fields_set - {"collect"}:
            raise ValueError("these settings have no effect without `enabled: true`")
        return self
