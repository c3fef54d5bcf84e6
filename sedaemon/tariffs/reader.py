"""Reads a tariff file of any known format. The contents decide which, not the file's name."""

import re
from pathlib import Path
from typing import Any

from sedaemon import textfile
from sedaemon.errors import InputError
from sedaemon.tariffs.amounts import quoted
from sedaemon.tariffs.formats import document, entsoe, plans, price_json, spreadsheet, urdb
from sedaemon.tariffs.options import ReadOptions
from sedaemon.tariffs.plan import TariffPlan
from sedaemon.tariffs.prices import NoPricesError, PriceList
from sedaemon.tariffs.quotes import Quotes, at, price_list

MAX_BYTES = 16_000_000

_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive. Save the sheet as CSV, or unpack the archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"%PDF": "a PDF. Write its rates as a YAML tariff",
}
_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)
_JSON = re.compile(r"\s*+(?:\{|//.*+\s++[{\[]|\[\s*+(?:[{\[\]]|\Z))")
_XML = re.compile(r"\s*<[?!A-Za-z]")
_HTML = re.compile(r"<(?:!doctype html|html|head|body)\b", re.IGNORECASE)
_YAML = re.compile(r"^(?:rates|schedule|standing_charge) ?:", re.MULTILINE)


def read_tariff(path: Path | str, options: ReadOptions | None = None) -> PriceList | TariffPlan:
    return parse_tariff(textfile.read_bytes(Path(path), MAX_BYTES), str(path), options)


def parse_tariff(
    data: bytes, name: str, options: ReadOptions | None = None
) -> PriceList | TariffPlan:
    """Raises `InputError`, with `name` in its message. A large file takes seconds of CPU time."""
    options = options or ReadOptions()
    found = parse_page(data, name, options)
    if isinstance(found, TariffPlan):
        return found
    if found.next_page:
        found.notes.append("This is one page of a longer reply; the others are not in the file.")
    with at(name):
        return price_list(found, options)


def parse_page(data: bytes, name: str, options: ReadOptions) -> Quotes | TariffPlan:
    """One file, or one page of a feed, with its prices still as it quotes them."""
    if len(data) > MAX_BYTES:
        raise InputError(f"{name} is larger than the limit of {MAX_BYTES:,} bytes.")
    for signature, advice in _NOT_TEXT.items():
        if data.startswith(signature):
            raise InputError(f"{name} is {advice}.")
    # Times and prices are ASCII in every code page, and Windows-1252 has the usual currency signs.
    text = _FENCE.sub("", textfile.decode(data, name, fallback="cp1252"))
    if not text.strip():
        raise InputError(f"{name} is empty.")
    is_json = _JSON.match(text)
    is_yaml = _YAML.search(text) or name.lower().endswith((".yaml", ".yml"))
    if is_yaml or is_json:
        # A plan's names reach displays, so here a guess at the code page is not good enough.
        textfile.decode(data, name)
    if is_yaml:
        return plans.read_yaml(text, name, options)
    with at(name):
        if is_json:
            return _read_json(document.load_json(text), options)
        if not _XML.match(text):
            return spreadsheet.read(text, options)
        if _HTML.search(text[:1000]):
            raise InputError("this is a web page, not the prices. Check the address or the login.")
        return entsoe.read(document.load_xml(text), options)


def _read_json(value: Any, options: ReadOptions) -> Quotes | TariffPlan:
    match value:
        case {"results": _}:
            return price_json.read_octopus(value, options)
        case [{"valid_from": _}, *_]:
            return price_json.read_octopus({"results": value}, options)
        case {"multiareaentries": _}:
            return price_json.read_nord_pool(value, options)
        case [{"millisutc": _}, *_]:
            return price_json.read_comed(value)
        case {"prices": _, "currency": _}:
            return price_json.read_own(value)
        case {"items": items}:
            return urdb.read(items, options)
        case dict() if urdb.is_rate(value):
            return urdb.read([value], options)
        case [dict() as first, *_] if urdb.is_rate(first):
            return urdb.read(value, options)
        case []:
            raise NoPricesError("there are no prices in it.")
        case {"detail": said} | {"error": {"message": said}} | {"error": said} | {"message": said}:
            raise InputError(f"this holds no prices, but a server's message: {quoted(said)}.")
    raise InputError("this JSON is not in a known format: Octopus, Nord Pool, ComEd or URDB.")
