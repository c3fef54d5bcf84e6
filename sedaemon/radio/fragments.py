"""APS reassembly with a window of one block (SE 1.2a 5.3.8), and duplicate rejection. No I/O."""

from collections import deque
from collections.abc import Hashable
from dataclasses import dataclass, field

# Three transmissions of a block to or from a sleeping device.
LIFETIME_SECONDS = 30.0
MAX_UNFINISHED, MAX_UNFINISHED_OF_ONE = 32, 4
# Few enough that a sender's 8-bit counter cannot come round while one is remembered.
REMEMBERED = 128


def split(payload: bytes, size: int) -> list[bytes]:
    return [payload[offset : offset + size] for offset in range(0, len(payload), size)]


@dataclass(frozen=True)
class BlockResult:
    """The result of receiving a block: whether to acknowledge it, and the message once whole."""

    acknowledge: bool
    message: bytes | None = None


@dataclass
class _Unfinished:
    sender: int
    count: int
    expires: float
    blocks: list[bytes] = field(default_factory=list)


class Reassembler:
    """A whole message is block 0 of 1.

    `stream` names a message: its sender, APS counter, cluster and whether it is encrypted, so
    that a plain block never becomes part of an encrypted message.
    """

    def __init__(self, max_size: int) -> None:
        self._max_size = max_size
        self._unfinished: dict[Hashable, _Unfinished] = {}
        self._last_blocks: deque[tuple[tuple[Hashable, int, bytes], float]] = deque(
            maxlen=REMEMBERED
        )

    def add(
        self, sender: int, stream: Hashable, index: int, count: int, block: bytes, now: float
    ) -> BlockResult:
        """`count` matters in block 0 only."""
        self._expire(now)
        message = self._unfinished.get(stream)
        if message and index < len(message.blocks) and message.blocks[index] == block:
            return BlockResult(acknowledge=True)
        if message is None and any(seen == (stream, index, block) for seen, _ in self._last_blocks):
            return BlockResult(acknowledge=True)
        if index == 0:
            own = [key for key, each in self._unfinished.items() if each.sender == sender]
            # A sender's oldest message gives way, so that it cannot take the others' room.
            if count > 1 and len(own) >= MAX_UNFINISHED_OF_ONE:
                del self._unfinished[own[0]]
            if count == 0 or (count > 1 and len(self._unfinished) >= MAX_UNFINISHED):
                return BlockResult(acknowledge=False)
            message = self._unfinished[stream] = _Unfinished(sender, count, now)
        if message is None or index != len(message.blocks):
            return BlockResult(acknowledge=False)
        message.blocks.append(block)
        message.expires = now + LIFETIME_SECONDS
        if sum(map(len, message.blocks)) > self._max_size:
            del self._unfinished[stream]
            return BlockResult(acknowledge=False)
        if len(message.blocks) < message.count:
            return BlockResult(acknowledge=True)
        del self._unfinished[stream]
        self._last_blocks.append(((stream, index, block), message.expires))
        return BlockResult(acknowledge=True, message=b"".join(message.blocks))

    def _expire(self, now: float) -> None:
        self._unfinished = {k: m for k, m in self._unfinished.items() if m.expires > now}
        while self._last_blocks and self._last_blocks[0][1] <= now:
            self._last_blocks.popleft()
