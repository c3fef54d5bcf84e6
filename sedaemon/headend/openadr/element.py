"""Reads the XML of an OpenADR message that has passed the schema, by local names.

openleadr's own reader turns an id such as 007 into a number, and loses a price's unit.
"""

from datetime import UTC, datetime
from typing import Any

from openleadr.utils import parse_duration  # type: ignore[import-untyped]

from sedaemon.clock import to_zigbee
from sedaemon.timetext import LONGEST

_YEARS = range(2000, 2136)


class Element:
    """An XML element, whose children are found by a path of names with slashes between them.

    A bad time or duration raises ValueError.
    """

    def __init__(self, node: Any) -> None:
        self._node = node
        self.name: str = node.tag.rpartition("}")[2]
        self.value: str = "".join(node.itertext()).strip() if len(node) == 0 else ""

    def all(self, path: str) -> list["Element"]:
        pattern = "/".join(name if name == "*" else f"{{*}}{name}" for name in path.split("/"))
        return [Element(node) for node in self._node.iterfind(pattern)]

    def one(self, path: str) -> "Element | None":
        return next(iter(self.all(path)), None)

    def text(self, path: str) -> str:
        """Return the text at a path, which is empty if the element is missing."""
        return found.value if (found := self.one(path)) else ""

    def time(self, path: str) -> int | None:
        """Return the time at a path in seconds since 2000. One without a zone is in UTC."""
        if not (text := self.text(f"{path}/date-time")):
            return None
        moment = datetime.fromisoformat(text).replace(tzinfo=UTC)
        if moment.year not in _YEARS:
            raise ValueError(f"the time {text[:40]} is out of range")
        return to_zigbee(moment)

    def seconds(self, path: str) -> int | None:
        if not (text := self.text(path)):
            return None
        try:
            seconds = int(parse_duration(text).total_seconds())
        except OverflowError:
            seconds = -1
        if not 0 <= seconds <= LONGEST.total_seconds():
            raise ValueError(f"the duration {text[:40]} is out of range")
        return seconds
