"""The Metering cluster's enumerations and bitmaps for readings, profiles and the supply."""

from sedaemon.zcl.types import Bitmap8, Enum8

_INTERVAL_SECONDS = (86400, 3600, 1800, 900, 600, 450, 300, 150)


class IntervalChannel(Enum8):
    """The quantity that a load profile records."""

    CONSUMPTION_DELIVERED = 0x00
    CONSUMPTION_RECEIVED = 0x01


class ProfileStatus(Enum8):
    """The result of Get Profile."""

    SUCCESS = 0x00
    UNDEFINED_INTERVAL_CHANNEL = 0x01
    INTERVAL_CHANNEL_NOT_SUPPORTED = 0x02
    INVALID_END_TIME = 0x03
    TOO_MANY_PERIODS_REQUESTED = 0x04
    NO_INTERVALS_AVAILABLE = 0x05


class ProfileIntervalPeriod(Enum8):
    """The length of a load profile's intervals."""

    DAILY = 0x00
    MINUTES_60 = 0x01
    MINUTES_30 = 0x02
    MINUTES_15 = 0x03
    MINUTES_10 = 0x04
    MINUTES_7_5 = 0x05
    MINUTES_5 = 0x06
    MINUTES_2_5 = 0x07

    @property
    def seconds(self) -> int | None:
        """The length in seconds, or None for a reserved value."""
        return _INTERVAL_SECONDS[self] if self < len(_INTERVAL_SECONDS) else None


class SampleType(Enum8):
    """The quantity that is sampled."""

    CONSUMPTION_DELIVERED = 0x00


class SupplyStatus(Enum8):
    """ARMED is off until the customer reconnects it (D.3.4.6)."""

    OFF = 0x00
    ARMED = 0x01
    ON = 0x02


class RequiredSupplyStatus(Enum8):
    """Table D-68: what the supply does after an event in the meter."""

    OFF = 0x00
    ARMED = 0x01
    ON = 0x02
    UNCHANGED = 0x03


class SupplyControl(Bitmap8):
    """Whether Change Supply asks for an acknowledgement."""

    ACKNOWLEDGE_REQUIRED = 1 << 0


class AmbientConsumption(Enum8):
    """A low, medium or high level of consumption, for a simple display."""

    LOW = 0x00
    MEDIUM = 0x01
    HIGH = 0x02


class TemperatureUnit(Enum8):
    """The unit of a meter's temperatures, in binary or BCD."""

    KELVIN = 0x00
    CELSIUS = 0x01
    FAHRENHEIT = 0x02
    KELVIN_BCD = 0x80
    CELSIUS_BCD = 0x81
    FAHRENHEIT_BCD = 0x82
