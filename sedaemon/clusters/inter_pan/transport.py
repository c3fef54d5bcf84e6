"""Four helpers that the anonymous inter-PAN service and the service for terminals share.

They parse a request, limit the rate of requests, run the answers in order in a task, and send a
command through the stick. Frames are received in `service.py`.
"""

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

Answer = Callable[[], Awaitable[None]]


def parse_request(cluster: int, payload: bytes) -> tuple[Frame, Command | None] | None:
    """Return the frame and command of a request to a server, or None if it is malformed.

    The command is None if it is unknown.
    """
    try:
        frame = Frame.from_bytes(payload)
        kind = catalogue.command_type(cluster, frame) if frame.manufacturer is None else None
        command = kind.from_bytes(frame.payload) if kind else None
    except ParseError:
        return None
    return (frame, command) if frame.direction is TO_SERVER else None


class InterPanSender:
    """Sends commands in inter-PAN frames."""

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
        """Send a command to one device, or to all of a PAN if `to` is None. Raises RadioError."""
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
            payload = key.encrypt(own, header, payload)
        await self._radio.send_inter_pan(lower + header + payload)


class RateLimit:
    """Allows at most `count` requests in any span of `seconds`."""

    def __init__(self, count: int, seconds: float) -> None:
        self._seconds = seconds
        self._times: deque[float] = deque(maxlen=count)

    def allows(self) -> bool:
        """Return whether one more request is allowed now, and if so count it."""
        now = asyncio.get_running_loop().time()
        if len(self._times) == self._times.maxlen and now - self._times[0] < self._seconds:
            return False
        self._times.append(now)
        return True


class RequestQueue:
    """Answers requests in order, and drops those that would wait too long."""

    def __init__(self, node: Node) -> None:
        self._waiting: asyncio.Queue[Answer] = asyncio.Queue(MAX_WAITING)
        node.tasks.spawn(self._run())

    def offer(self, answer: Answer) -> bool:
        if self._waiting.full():
            return False
        self._waiting.put_nowait(answer)
        return True

    async def _run(self) -> None:
        while True:
            answer = await self._waiting.get()
            try:
                await answer()
            except RadioError as error:
                log.debug("An inter-PAN answer was lost. %s", error)
            except Exception as error:
                log_failure(error)
