"""The parts of the running daemon that every operation is handed.

The context also reads the times that people type, and refuses to while the clock is not set.
"""

import copy
from datetime import datetime
from typing import Self

from sedaemon.clock import to_zigbee
from sedaemon.errors import SedaemonError
from sedaemon.headend.idempotency_keys import IdempotencyKeys
from sedaemon.headend.tokens import Tokens
from sedaemon.headend.traffic import Traffic
from sedaemon.headend.upstream import UpstreamStatus
from sedaemon.network.joiner import Joiner
from sedaemon.network.node import Node
from sedaemon.network.supervisor import Supervisor
from sedaemon.network.trust_center import TrustCenter
from sedaemon.timetext import is_time_of_day, parse_moment, parse_past_moment


class OperationContext:
    """The node, its role in the network, and the state that the front ends share."""

    def __init__(
        self, node: Node, supervisor: Supervisor, network_role: TrustCenter | Joiner
    ) -> None:
        self.node = node
        self.supervisor = supervisor
        self.network_role = network_role
        self.traffic = Traffic(node)
        self.tokens = Tokens(node.store)
        # Where the HTTP API can be reached. It is None while nothing listens.
        self.http_url: str | None = None
        # By the section of the configuration. Each front end keeps its own up to date.
        self.upstreams: dict[str, UpstreamStatus] = {}
        self.idempotency_keys = IdempotencyKeys(node)
        self.shows_protected_messages = True

    def for_read_scope(self) -> Self:
        """Return the context as it is shown to a caller who may only read."""
        context = copy.copy(self)
        context.shows_protected_messages = False
        return context

    @property
    def trust_center(self) -> TrustCenter:
        if not isinstance(self.network_role, TrustCenter):
            raise SedaemonError("Only a Trust Center can do that, and this daemon joins a network.")
        return self.network_role

    @property
    def joiner(self) -> Joiner:
        if not isinstance(self.network_role, Joiner):
            raise SedaemonError(
                "This daemon is the Trust Center: it forms a network and joins none."
            )
        return self.network_role

    def require_clock(self) -> None:
        """Raise unless the clock is set. Whatever will be given a date calls this first."""
        if not self.node.clock.is_set():
            raise SedaemonError(
                f"The clock says {self.node.clock.now():%Y}, so it has not been set. "
                "Set it, or wait for time synchronization."
            )

    def now(self) -> datetime:
        """Return the time, or raise if the clock is not set."""
        self.require_clock()
        return self.node.clock.now()

    def time(self, text: str | None) -> int:
        """Return a time that a person typed as seconds since 2000. None stands for now."""
        return to_zigbee(parse_moment(text or "now", self.now(), self.node.config.zone))

    def past_time(self, text: str | None) -> int:
        """Return the same, but take a time of day for the last one rather than the next."""
        return to_zigbee(parse_past_moment(text or "now", self.now(), self.node.config.zone))

    def end_time(self, end: str | None, start: str | None) -> int:
        """Return the end of a span of history. After a time of day, it is the next such time."""
        first = self.past_time(start)
        if start and is_time_of_day(start) and self.past_time(end) >= first:
            return self.past_time(end)
        return self.time(end)
