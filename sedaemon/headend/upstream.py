"""What MQTT and OpenADR share: our id, and whether their servers answer."""

import secrets
from dataclasses import dataclass

from sedaemon.network.node import Node

_NAME = "site.id"


@dataclass
class UpstreamStatus:
    server: str
    # None while it is connected.
    trouble: str | None = "It has not answered yet."


async def site_id(node: Node) -> str:
    """The default is stored, so that a new stick and certificate keep the history upstream."""
    if known := node.config.site.id or await node.store.get(_NAME):
        return known
    subjects = [each.certificate.subject.to_bytes().hex() for each in node.credentials]
    chosen = subjects[0] if subjects else secrets.token_hex(8)
    await node.store.put(_NAME, chosen)
    return chosen
