"""The MQTT topics and the encoding of their payloads.

A topic is made of ids alone, never of a name or other free text.
"""

import json
import re
from dataclasses import dataclass

from sedaemon.config.site import GROUP_LEVEL

ONLINE = b"online"
OFFLINE = b"offline"
_ENCODER = json.JSONEncoder(separators=(",", ":"), default=str)


@dataclass(frozen=True)
class Topics:
    """Builds the topics of one site."""

    prefix: str
    # "+" stands for every site, in a subscription.
    site: str

    def own(self, *levels: str) -> str:
        return "/".join((self.prefix, self.site, *levels))

    @property
    def availability(self) -> str:
        return self.own("availability")

    def membership(self, group: str) -> str:
        return self.own("group", group)

    def reply(self, command_id: str | None) -> str:
        return self.own("reply", command_id) if command_id else self.own("reply")

    def group_command(self, group: str) -> str:
        return "/".join((self.prefix, GROUP_LEVEL, group, "command"))

    def site_in(self, topic: str) -> str:
        return topic.removeprefix(f"{self.prefix}/").partition("/")[0]


def level(identifier: str) -> str:
    """Return an address or a meter's id as one level of a topic."""
    return re.sub(r"[^A-Za-z0-9_-]", "_", identifier.replace(":", ""))


def encode(value: object) -> bytes:
    return _ENCODER.encode(value).encode()


def encode_within(value: object, limit: int) -> bytes | None:
    """Encode a value, or return None if it is longer than `limit`.

    It works piece by piece, since one call would hold up every thread.
    """
    payload = bytearray()
    for piece in _ENCODER.iterencode(value):
        payload += piece.encode()
        if len(payload) > limit:
            return None
    return bytes(payload)
