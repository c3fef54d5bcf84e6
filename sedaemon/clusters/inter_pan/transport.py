"""What both forms share: sending, and a bounded line of requests."""

import asyncio
import itertools
import logging
from collections import deque
from collections.abc import Awaitable, Callable

from sedaemon.clusters.inter_pan import frames
from sedaemon.eui64 import Eui64
from sedaemon.network.node import Node
from sedaemon.radio.inter_pan import InterPanRadio
from sedaemon.radio.protocol import RadioError, RadioLostError
from sedaemon.tasks import log_failure
from sedaemon.zcl import catalogue
from sedaemon.zcl.codec import ParseError
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Command
from sedaemon.zcl.frame import Frame

log = logging.getLogger(__name__)

MAX_WAITING = 8

Work = Callable[[], Awaitable[None]]


def read(cluster: int, payload: bytes) -> tuple[Frame, Command | None] | None:
    """A request to a server. Its command is None if unknown; a malformed one is dropped."""
    try:
        frame = Frame.from_bytes(payload)
        kind = catalogue.command_type(cluster, frame) if frame.manufacturer is None else None
        command = kind.from_bytes(frame.payload) if kind else None
    except ParseError:
        return None
    return (frame, command) if frame.direction is TO_SERVER else None


class InterPanSender:
    def __init__(self, node: Node, radio: InterPanRadio) -> None:
        self._node = node
        self._radio = radio
        self._sequences = itertools.cycle(range(256))

    async def send(
        self,
        pan: int,
        to: Eui64 | None,
        cluster: int,
        command: Command,
        sequence: int,
        key: frames.LinkKey | None = None,
    ) -> None:
        """`to` is None for all of that PAN. Raises RadioError."""
        membership = self._node.membership
        stick = self._node.stick
        if membership is None or stick is None:
            raise RadioLostError("The network is not up.")
        own_pan = membership.pan.pan_id
        own = stick.eui64
        lower = frames.lower_headers(next(self._sequences), pan, to, own_pan, own)
        header = frames.aps_header(cluster, broadcast=to is None, secured=key is not None)
        payload = Frame.of(command, sequence, TO_CLIENT, disable_default_response=True).to_bytes()
        if key is not None:
            payload = key.seal(own, header, payload)
        await self._radio.send_inter_pan(lower + header + payload)


class RateLimit:
    """At most `count` in any span of `seconds`."""

    def __init__(self, count: int, seconds: float) -> None:
        self._seconds = seconds
        self._times: deque[float] = deque(maxlen=count)

    def take(self) -> bool:
        now = asyncio.get_running_loop().time()
        if len(self._times) == self._times.maxlen and now - self._times[0] < self._seconds:
            return False
        self._times.append(now)
        return True


class RequestQueue:
    """Work that is done in order. What would wait too long is dropped."""

    def __init__(self, node: Node) -> None:
        self._waiting: asyncio.Queue[Work] = asyncio.Queue(MAX_WAITING)
        node.tasks.spawn(self._work())

    def offer(self, work: Work) -> bool:
        if self._waiting.full():
            return False
        self._waiting.put_nowait(work)
        return True

    async def _work(self) -> None:
        while True:
            work = await self._waiting.get()
            try:
                await work()
            except RadioError as error:
                log.debug("An inter-PAN answer was lost. %s", error)
            except Exception as error:
                log_failure(error)
