"""The `drlc` section, and the kinds of value that it shares with the event operations."""

import re
from collections.abc import Iterable
from datetime import timedelta
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, PlainSerializer, PlainValidator, WithJsonSchema

from sedaemon.config.fields import AnyCase, Duration, Integer, Section, between
from sedaemon.suggestions import suggest
from sedaemon.zcl.drlc import CriticalityLevel, DeviceClass

CLASSES = {name.lower(): int(bit) for name, bit in DeviceClass.__members__.items()}
ALL_CLASSES = sum(CLASSES.values())
_CRITICALITIES = {level.name.lower(): int(level) for level in CriticalityLevel}
_NUMBER = re.compile(r"[0-9]{1,9}|0x[0-9a-f]{1,8}")


def class_names(classes: int) -> list[str]:
    """Return the names of the device classes. Reserved bits have no name, and are left out."""
    return [name for name, bit in CLASSES.items() if bit & classes]


def _unknown(kind: str, word: str, names: Iterable[str]) -> ValueError:
    return ValueError(f"{word[:40]!r} is not a {kind}.{suggest(word, names)}")


def _look_up(kind: str, text: object, names: dict[str, int], largest: int) -> int:
    word = re.sub(r"[\s-]+", "_", str(text).strip().lower())
    if _NUMBER.fullmatch(word):
        number = int(word, 16 if word.startswith("0x") else 10)
        if not 1 <= number <= largest:
            raise ValueError(f"a {kind} is a name, or a number from 1 to {largest}")
        return number
    if word not in names:
        raise _unknown(kind, word, names)
    return names[word]


def _classes(value: Any) -> int:
    items = value if isinstance(value, list | tuple) else [value]
    words = [word for item in items for word in str(item).split(",") if word.strip()]
    if not words:
        raise ValueError("name at least one device class")
    classes = 0
    for word in words:
        classes |= _look_up("device class", word, CLASSES | {"all": ALL_CLASSES}, 0xFFFF)
    return classes


def _criticality(value: Any) -> int:
    return _look_up("criticality", value, _CRITICALITIES, max(_CRITICALITIES.values()))


def _whole_minutes(duration: timedelta) -> timedelta:
    if duration % timedelta(minutes=1):
        raise ValueError("this must be a whole number of minutes")
    return duration


DeviceClasses = Annotated[
    int,
    PlainValidator(_classes),
    PlainSerializer(class_names),
    WithJsonSchema({"type": "array", "items": {"enum": [*CLASSES, "all"]}}),
]
Criticality = Annotated[
    int, PlainValidator(_criticality), WithJsonSchema({"enum": list(_CRITICALITIES)})
]
Group = Annotated[Integer, Field(ge=0, le=255)]
WholeMinutes = Annotated[Duration, AfterValidator(_whole_minutes)]
Randomization = Annotated[WholeMinutes, between("0m", "60m")]


class DrlcSettings(Section):
    """The settings of the Demand Response and Load Control cluster."""

    signatures: Annotated[Literal["record", "check", "require"], AnyCase] = Field(
        "check",
        description="ESI: `check` refuses a report whose signature is wrong, `require` also one "
        "without a valid signature, and `record` only notes the verdict.",
    )
    keep_events: Annotated[Duration, between("1d", "3650d")] = Field(
        timedelta(days=90), description="ESI: how long an ended event and its reports are kept."
    )

    device_class: DeviceClasses | None = Field(
        None,
        description="Devices: the classes of load that this one controls. Unless set: hvac for a "
        "thermostat, smart_appliance for an appliance, water_heater and simple_load for "
        "load_control, and all for a display.",
    )
    enrollment_group: Group = Field(
        0, description="Devices: the utility's group, where 0 is a member of all."
    )
    start_randomization: Randomization = Field(
        timedelta(minutes=30), description="Devices: the longest delay of a randomized start."
    )
    end_randomization: Randomization = Field(
        timedelta(minutes=30), description="Devices: the longest delay of a randomized end."
    )
    duty_cycle_period: Annotated[Duration, between("1m", "5h")] = Field(
        timedelta(minutes=30), description="Devices: one off and on period of a duty cycle."
    )
    sign_reports: bool = Field(True, description="Devices: sign each report of an event's status.")
