"""The settings of `virtual_storage`. Temperatures are in °C."""

import re
from datetime import time
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from sedaemon.extension import Eui64, Model

COLDEST = 5
HOTTEST = 95

Temperature = Annotated[float, Field(ge=COLDEST, le=HOTTEST, allow_inf_nan=False)]


def _time_of_day(text: Any) -> time:
    found = re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])", str(text).strip())
    if found is None:
        raise ValueError("write a time of day like 07:30")
    return time(int(found[1]), int(found[2]))


class Tank(Model):
    """A hot water tank: its size, its heater, its limits and its daily use."""

    litres: float = Field(ge=10, le=10_000)
    heater_kw: float = Field(3, ge=0.1, le=100)
    loss_w_per_k: float = Field(1.5, ge=0, le=50)
    room: float = Field(20, ge=-20, le=40)
    minimum: Temperature = 45
    preferred: Temperature = 55
    # Also the highest that anybody can set later.
    maximum: Temperature = 70
    # kWh of heat that are drawn every day, in the half hour from each local time.
    use: dict[
        Annotated[time, BeforeValidator(_time_of_day)], Annotated[float, Field(ge=0, le=1000)]
    ] = Field(default_factory=dict, max_length=48)
    # The address of the device that meters it.
    meter: Annotated[str, AfterValidator(lambda text: Eui64(text))] | None = None

    @property
    def kwh_per_k(self) -> float:
        return self.litres * 4.186 / 3600

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not self.minimum <= self.preferred <= self.maximum or self.minimum == self.maximum:
            raise ValueError("minimum must be below maximum, with preferred between them")
        return self


class Settings(Model):
    """The section `extensions.virtual_storage` of the configuration."""

    # Without one, this daemon is the client, which manages others' tanks.
    tank: Tank | None = None
