"""The field types, such as durations and addresses, that configuration and operations share."""

from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from sedaemon import currency
from sedaemon.eui64 import Eui64
from sedaemon.timetext import format_duration, parse_duration


class Section(BaseModel):
    """A model that refuses unknown keys. A key with nothing after it counts as left out."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _drop_empty(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        known = {field.alias or name for name, field in cls.model_fields.items()}
        return {key: value for key, value in data.items() if value is not None or key not in known}


def _lower(value: Any) -> Any:
    return value.strip().lower().replace("-", "_") if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return value
    return [value]


def _duration(value: Any) -> timedelta:
    return value if isinstance(value, timedelta) else parse_duration(str(value))


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    if "\0" in str(path):
        raise ValueError("a path cannot hold a zero byte")
    return Path(info.context or ".", path.expanduser() if path.parts[:1] == ("~",) else path)


def _whole_number(value: Any) -> Any:
    is_hex = isinstance(value, str) and value.strip().lower().startswith("0x")
    return int(value, 16) if is_hex else value


AS_TEXT = WithJsonSchema({"type": "string"})

AnyCase = BeforeValidator(_lower)
OneOrMore = BeforeValidator(_listed)
Integer = Annotated[int, BeforeValidator(_whole_number)]
Address = Annotated[Eui64, PlainValidator(lambda v: Eui64(str(v))), PlainSerializer(str), AS_TEXT]
Duration = Annotated[
    timedelta, PlainValidator(_duration), PlainSerializer(format_duration), AS_TEXT
]
FilePath = Annotated[Path, AfterValidator(_beside_the_file)]
Currency = Annotated[str, AfterValidator(currency.parse)]


def between(shortest: str, longest: str) -> AfterValidator:
    """Return a validator that keeps a Duration within bounds."""

    def check(duration: timedelta) -> timedelta:
        if not parse_duration(shortest) <= duration <= parse_duration(longest):
            raise ValueError(f"{format_duration(duration)} is not between {shortest} and {longest}")
        return duration

    return AfterValidator(check)
