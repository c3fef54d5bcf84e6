"""Parses JSON and XML within limits, keeping every number as the text it was written in."""

import json
import re
from collections import Counter
from typing import Any
from xml.etree.ElementTree import Element, ParseError, TreeBuilder, XMLParser
from xml.parsers.expat import ErrorString

from sedaemon.errors import InputError
from sedaemon.tariffs.amounts import quoted
from sedaemon.tariffs.quotes import check_count

MAX_DEPTH = 32
# JSON's objects and lists, or XML's elements.
MAX_NODES = 700_000

Record = dict[str, Any]

_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]++|\\.)*+"?|([\[{])|([\]}])', re.DOTALL)
_DECLARATION = re.compile(r"<\?xml[^>]*\?>")


def load_json(text: str) -> Any:
    """Keys are in lower case."""
    counter = _Counter()
    for token in _STRING_OR_BRACKET.finditer(text):
        if token[1]:
            counter.enter(may_be_price=token[1] == "{")
        elif token[2]:
            counter.leave()
            if counter.depth <= 0:
                break
    try:
        return json.loads(
            text, object_pairs_hook=_record, parse_float=str, parse_int=str, parse_constant=str
        )
    except json.JSONDecodeError as error:
        rest = text[error.pos :].strip()
        cause = f"{quoted(rest[:20])} is not expected here"
        if not rest or error.msg.startswith("Unterminated"):
            cause = "it stops short. Download it again"
        # Python 3.13 points at the comma, and earlier ones at what follows it.
        elif "trailing comma" in error.msg or (
            rest[0] in "]}" and text[: error.pos].rstrip().endswith(",")
        ):
            cause = "remove the comma after the last item"
        raise InputError(f"line {error.lineno}: this is not valid JSON: {cause}.") from None


def _record(pairs: list[tuple[str, Any]]) -> Record:
    record: Record = {}
    for key, value in pairs:
        if record.setdefault(key.strip().lower(), value) != value:
            raise InputError(f"the key {quoted(key)} has two values in one object.")
    return record


def required(record: Record, key: str) -> Any:
    value = record.get(key.lower())
    if value is None or value == "":
        raise InputError(f"{quoted(key)} is missing.")
    return value


def records(value: object, what: str) -> list[Record]:
    if not isinstance(value, list) or not all(isinstance(item, dict) for item in value):
        raise InputError(f"{what} must be a list of objects.")
    return value


def load_xml(text: str) -> Element:
    """Tags are without their namespace. The text is decoded already, whatever it declares."""
    body = text.lstrip()
    if declaration := _DECLARATION.match(body):
        body = body[declaration.end() :]
    # Entities can only be declared in a DOCTYPE, so none ever reaches the parser.
    if "<!DOCTYPE" in body:
        raise InputError("XML with a DOCTYPE or entities is not accepted; price files have none.")
    check_count(body.count("<Point>"))
    parser = XMLParser(target=_Builder())
    try:
        parser.feed(body)
        root: Element = parser.close()
    except ParseError as error:
        line = error.position[0] + text[: len(text) - len(body)].count("\n")
        raise InputError(
            f"line {line}: this is not valid XML: {ErrorString(error.code)}. Download it again."
        ) from None
    return root


class _Counter:
    """Enforces the limits on a document's parts, as they are met."""

    def __init__(self) -> None:
        self.depth = self._nodes = 0
        # At each depth, the objects so far in the list that is open there.
        self._siblings: Counter[int] = Counter()

    def enter(self, *, may_be_price: bool = False) -> None:
        if may_be_price:
            self._siblings[self.depth] += 1
            check_count(self._siblings[self.depth])
        self.depth += 1
        self._siblings[self.depth] = 0
        self._nodes += 1
        if self.depth > MAX_DEPTH:
            raise InputError(f"it is nested deeper than the limit of {MAX_DEPTH}.")
        if self._nodes > MAX_NODES:
            raise InputError(f"it has more parts than the limit of {MAX_NODES:,}.")

    def leave(self) -> None:
        self.depth -= 1


class _Builder:
    def __init__(self) -> None:
        self._tree = TreeBuilder()
        self._counter = _Counter()
        self.data = self._tree.data
        self.close = self._tree.close

    def start(self, tag: str, _attributes: dict[str, str]) -> None:
        self._counter.enter()
        self._tree.start(tag.rpartition("}")[2], {})

    def end(self, tag: str) -> None:
        self._counter.leave()
        self._tree.end(tag.rpartition("}")[2])
