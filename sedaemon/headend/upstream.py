"""The site's id, and the type of a connection's status, for the MQTT and OpenADR clients.

If the configuration names no id, one is chosen at its first use and stored.
"""

import secrets
from dataclasses import dataclass

from sedaemon.network.node import Node
from sedaemon.store import StoredValue, Transaction

# The id that was chosen for a site whose configuration names none.
DEFAULT_SITE_ID: StoredValue[str | None] = StoredValue("site.id", str)


@dataclass
class UpstreamStatus:
    """The state of the connection to a broker or a VTN, as `status` shows it."""

    server: str
    # None while it is connected.
    trouble: str | None = "It has not answered yet."


async def site_id(node: Node) -> str:
    """Return the configured id of the site, or else its default.

    The default is stored, so that a new stick and certificate keep the history upstream.
    """
    if node.config.site.id:
        return node.config.site.id
    subjects = [each.certificate.subject.to_bytes().hex() for each in node.credentials]
    candidate = subjects[0] if subjects else secrets.token_hex(8)

    def job(transaction: Transaction) -> str:
        chosen = transaction.get(DEFAULT_SITE_ID) or candidate
        transaction.put(DEFAULT_SITE_ID, chosen)
        return chosen

    return await node.store.transaction(job)
