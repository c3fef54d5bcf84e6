"""What a bug report may show of the configuration and of free text.

Everything here works by listing what may be shown, so that a setting or a kind of audit entry
that is added later stays out until somebody has looked at it. `Redactor.scrub` is a second line
of defence, for a secret that somebody has typed in the wrong place.
"""

import contextlib
import re
from collections.abc import Iterator, Mapping
from datetime import timedelta
from decimal import Decimal
from enum import Enum
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, create_model
from pydantic.fields import FieldInfo

from sedaemon import yamlfile
from sedaemon.config import Config
from sedaemon.crypto.install_code import InstallCode
from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64
from sedaemon.paths import read_config_text
from sedaemon.timetext import format_duration

HIDDEN = "(hidden)"
INVALID = "(not valid)"

# The only settings whose free text is shown. Numbers, durations, addresses and choices all are.
_SHOWN_TEXT = {"radio.port", "state_dir", "currency", "timezone", "http.listen"}
# Entries of other kinds may be about energy or money, so only their time and kind are shown.
_SHOWN_AUDIT = ("radio.", "network.", "device.", "backup.", "commissioning.", "inter_pan.")
_SECRET_SETTING = re.compile("password|secret|token|code|key$", re.IGNORECASE)
# A shorter password would be given away by the words that went missing.
_SHORTEST_SECRET = 4
_EUI64 = re.compile(
    r"(?<![0-9a-f]:)\b([0-9a-f]{2}(?::[0-9a-f]{2}){7})\b(?!:[0-9a-f])", re.IGNORECASE
)
# The shortest key or code is an install code of 16 hex digits, however they are grouped.
_KEY_OR_CODE = re.compile(r"[0-9a-f](?:[ :.,-]?[0-9a-f]){15,}", re.IGNORECASE)
_URL = re.compile(r"\b(https?|mqtts?)://\S+", re.IGNORECASE)


class _AnyKeys(BaseModel):
    model_config = ConfigDict(extra="allow")


class ConfigFile:
    """A configuration file, read one top-level key at a time so that a mistake spoils only that.

    Making one raises InputError if the file is not YAML.
    """

    def __init__(self, path: Path) -> None:
        self.written = yamlfile.load(read_config_text(path), _AnyKeys, str(path)).model_dump()
        # The valid keys, with the defaults of those that are left out.
        self.values: dict[str, Any] = {}
        for name, field in Config.model_fields.items():
            if (written := self.written.get(name)) is not None:
                with contextlib.suppress(ValidationError):
                    self.values[name] = _validate(field, written, path.absolute().parent)
            elif not field.is_required():
                self.values[name] = field.get_default(call_default_factory=True)

    def shown(self) -> dict[str, Any]:
        """Return the known keys that are set, with only the values that cannot be secret."""
        return {
            name: _shown_field(Config, name, self.values[name], name)
            if name in self.values
            else INVALID
            for name, written in self.written.items()
            if name in Config.model_fields and written is not None
        }


class Redactor:
    """Removes secrets from free text, such as a device's name or an error."""

    def __init__(self, written: Mapping[str, Any] | None = None) -> None:
        """`written` is a configuration as it is in its file."""
        secrets = {s for s in _secrets_in(written, "") if len(s) >= _SHORTEST_SECRET}
        self._secrets = sorted(secrets, key=len, reverse=True)

    def scrub(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, HIDDEN)
        text = _URL.sub(rf"\1://{HIDDEN}", text)
        text = "".join(
            part if _is_address(part) else _KEY_OR_CODE.sub(HIDDEN, part)
            for part in _EUI64.split(text)
        )
        return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)

    def without_numbers(self, text: str) -> str:
        """Scrub a text that may give a reading, and replace its numbers but for addresses."""
        return "".join(
            part if _is_address(part) else re.sub(r"\d+", "#", part)
            for part in _EUI64.split(self.scrub(text))
        )

    def audit_text(self, kind: str, text: str) -> str:
        return self.scrub(text) if kind.startswith(_SHOWN_AUDIT) else HIDDEN


def _validate(field: FieldInfo, written: Any, folder: Path) -> Any:
    definition: Any = field.annotation, field
    model = create_model("OneKey", value=definition)
    return dict(model.model_validate({"value": written}, context=folder))["value"]


def _is_address(text: str) -> bool:
    if not _EUI64.fullmatch(text):
        return False
    try:
        # The shortest install code is as long as an address, but ends in its CRC.
        InstallCode.parse(text)
    except InputError:
        return True
    return False


def _shown_field(model: type[BaseModel], name: str, value: Any, key: str) -> Any:
    field = model.model_fields[name]
    if not field.repr:
        url = _URL.match(value) if isinstance(value, str) else None
        return f"{url[1]}://{HIDDEN}" if url else HIDDEN
    return _shown(value, key, _choices(field.annotation))


def _shown(value: Any, key: str, choices: set[Any]) -> Any:
    if isinstance(value, BaseModel):
        model = type(value)
        return {
            name: _shown_field(model, name, getattr(value, name), f"{key}.{name}")
            for name in model.model_fields
            if name in value.model_fields_set
        }
    if isinstance(value, tuple | list):
        return [_shown(each, key, choices) for each in value]
    if isinstance(value, dict):
        # An extension's settings have no model here, so nothing says which of them are secret.
        return {
            name: _shown(each, key, choices) if isinstance(each, BaseModel) else HIDDEN
            for name, each in value.items()
        }
    if isinstance(value, Enum):
        return value.name
    if isinstance(value, timedelta):
        return format_duration(value)
    if value is None or isinstance(value, int | float):
        return value
    is_choice = isinstance(value, str) and value in choices
    if is_choice or isinstance(value, Decimal | Eui64) or key in _SHOWN_TEXT:
        return str(value)
    return HIDDEN


def _choices(annotation: Any) -> set[Any]:
    """Return the fixed values that a setting of this type can have."""
    if get_origin(annotation) is Literal:
        return set(get_args(annotation))
    return set().union(*map(_choices, get_args(annotation)))


def _secrets_in(written: Any, name: str) -> Iterator[str]:
    if isinstance(written, Mapping):
        for key, value in written.items():
            yield from _secrets_in(value, key)
    elif isinstance(written, list):
        for value in written:
            yield from _secrets_in(value, name)
    elif isinstance(written, str):
        if _SECRET_SETTING.search(name):
            yield written
        yield from re.findall(r"://[^:/]*:(.*)@", written)
