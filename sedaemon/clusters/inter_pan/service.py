"""Receives inter-PAN frames from the stick, and passes each on or drops it.

A frame goes to the anonymous service (`public.py`), or to that for a configured hand-held terminal
(`terminal.py`). This module sets both up, and checks that the configuration allows them.
"""

import contextlib
from collections.abc import Iterator
from typing import ClassVar

from sedaemon.clusters.inter_pan import answers, frames
from sedaemon.clusters.inter_pan.public import PublicService
from sedaemon.clusters.inter_pan.terminal import Terminal
from sedaemon.clusters.inter_pan.transport import InterPanSender, RateLimit
from sedaemon.config import Config
from sedaemon.errors import InputError, SedaemonError
from sedaemon.network.node import Node
from sedaemon.radio.inter_pan import InterPanRadio
from sedaemon.zcl import key_establishment

# Strangers get so many lines of the audit log in a day.
NOTED_STRANGERS = 10

_NO_RAW_FRAMES = (
    "inter_pan needs an EZSP stick. An XBee neither sends nor passes on raw MAC frames."
)


def check_inter_pan(config: Config) -> None:
    """Raise InputError if the rest of the configuration rules out its inter-PAN settings."""
    settings = config.inter_pan
    if settings.is_on and config.radio.type != "ezsp":
        raise InputError(_NO_RAW_FRAMES)
    if settings.public and config.role != "esi":
        raise InputError(f"inter_pan.public is for an ESI, and the role is {config.role}.")
    if settings.terminals and config.network.node_type == "sleepy":
        raise InputError("inter_pan.terminals: a sleeping device would not hear them.")
    if settings.terminals and not config.credentials:
        raise InputError(
            "inter_pan.terminals needs credentials. A stick's own certificate cannot serve, "
            "because the host encrypts inter-PAN frames."
        )


class InterPan:
    """A node's inter-PAN service, which receives the frames and counts them."""

    _running: ClassVar[dict[Node, "InterPan"]] = {}

    def __init__(self, node: Node) -> None:
        radio = node.radio
        settings = node.config.inter_pan
        if not isinstance(radio, InterPanRadio):
            raise InputError(_NO_RAW_FRAMES)
        sender = InterPanSender(node, radio)
        servers = answers.reachable_servers(node.clusters, node.config.commodities[0])
        self._node = node
        self._strangers = RateLimit(NOTED_STRANGERS, 86_400)
        self.public = PublicService(node, sender, servers) if settings.public else None
        self.terminals = {
            eui64: Terminal(node, sender, servers, eui64) for eui64 in set(settings.terminals)
        }
        # Frames since the start.
        self.taken = 0
        self.dropped = 0
        radio.listen_inter_pan(self._receive)

    @classmethod
    @contextlib.contextmanager
    def running(cls, node: Node) -> Iterator[None]:
        """Run the service, if it is switched on. Enter this before the radio is opened."""
        if node.config.inter_pan.is_on:
            cls._running[node] = cls(node)
        try:
            yield
        finally:
            cls._running.pop(node, None)

    @classmethod
    def of(cls, node: Node) -> "InterPan":
        if node not in cls._running:
            raise SedaemonError("Inter-PAN is off. Set inter_pan.public or inter_pan.terminals.")
        return cls._running[node]

    def _receive(self, octets: bytes) -> None:
        request = frames.parse(octets)
        if request is not None and self._node.membership is not None and self._dispatch(request):
            self.taken += 1
        else:
            self.dropped += 1

    def _dispatch(self, request: frames.Request) -> bool:
        if not request.secured and request.cluster != key_establishment.CLUSTER.id:
            return self.public is not None and self.public.receive(request)
        if terminal := self.terminals.get(request.sender):
            return terminal.receive(request)
        if self.terminals and not request.secured and self._strangers.allows():
            text = f"Ignored {request.sender}, which is not in inter_pan.terminals."
            self._node.audit.warn("inter_pan.refused", text, request.sender)
        return False
