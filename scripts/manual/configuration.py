"""docs/configuration.md, from the models."""

from collections.abc import Iterator
from datetime import timedelta
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from scripts.manual import table
from sedaemon import yamlfile
from sedaemon.config import Config
from sedaemon.paths import MAX_CONFIG_BYTES
from sedaemon.timetext import format_duration
from sedaemon.validation import inner_model

_INTRODUCTION = f"""\
# Configuration

Every command reads `--config FILE`, or else `$SEDAEMON_CONFIG`, or else
`/etc/sedaemon/sedaemon.yaml`. `sedaemon init` writes a first file, `config/` has examples, and
`sedaemon check-config` names the line and key of each mistake. A change takes effect at the next
start.

Relative paths start at the file's folder. Durations are written like `45s`, `1h30m` or `7d`. A
list of one needs no brackets. The file may be UTF-8 or UTF-16, with at most
{MAX_CONFIG_BYTES // 1024} KiB, {yamlfile.MAX_DEPTH} levels and {yamlfile.MAX_VALUES:,} values, \
aliases included.

A key without a default is unset. `scripts/docs` generates this page.
"""
# Where the manual explains a section.
_TOPICS = {
    "radio": "radios.md",
    "network": "network.md",
    "price": "prices.md",
    "drlc": "load-control.md",
    "metering": "metering.md",
    "prepayment": "prepayment.md",
    "tunneling": "tunnels.md",
    "ota": "upkeep.md#offering-firmware",
    "power": "upkeep.md#mains-and-battery",
    "commissioning": "upkeep.md#commissioning",
    "events": "upkeep.md#event-logs-and-alarms",
    "device_management": "premises.md",
    "energy_management": "load-control.md#managing-a-load-from-another-device",
    "mdu": "premises.md#apartments",
    "inter_pan": "inter-pan.md",
    "site": "mqtt.md#fleets",
    "http": "http.md",
    "mqtt": "mqtt.md",
    "openadr": "openadr.md",
}


def page() -> str:
    return "\n".join([_INTRODUCTION, "## Top level\n", *_tables(Config, "")])


def _tables(model: type[BaseModel], path: str) -> Iterator[str]:
    """The model's own keys, then its sections. Those with the same keys share a table."""
    rows = []
    sections: dict[type[BaseModel], dict[str, FieldInfo]] = {}
    for name, field in model.model_fields.items():
        key = field.alias or name
        section = inner_model(field.annotation)
        if field.description or not section:
            rows.append([f"`{key}`", _default(field), _meaning(field)])
        if section:
            sections.setdefault(section, {})[f"{path}.{key}".lstrip(".")] = field
    yield table(["Key", "Default", "Meaning"], rows)
    for section, fields in sections.items():
        first = next(iter(fields))
        names = (f"[`{n}`]({_TOPICS[n]})" if n in _TOPICS else f"`{n}`" for n in fields)
        yield f"{'###' if path else '##'} {', '.join(names)}\n"
        if get_origin(fields[first].annotation) is tuple:
            yield "A list. Each entry has these keys.\n"
        elif get_origin(fields[first].annotation) is dict:
            yield "A mapping. Each value has these keys.\n"
        yield from _tables(section, first)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if value is None or value in ((), {}, []) or isinstance(value, BaseModel):
        return ""
    if isinstance(value, tuple):
        return f"`[{', '.join(map(_scalar, value))}]`"
    return f"`{_scalar(value)}`"


def _scalar(value: object) -> str:
    if isinstance(value, timedelta):
        return format_duration(value)
    return str(value).lower() if isinstance(value, bool) else str(value)


def _meaning(field: FieldInfo) -> str:
    choices = ", ".join(f"`{choice}`" for choice in _choices(field.annotation))
    return f"{field.description or ''}{f' Values: {choices}.' * bool(choices)}".strip()


def _choices(annotation: Any) -> list[object]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in _choices(part)]
