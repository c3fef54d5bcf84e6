"""What a radio needs for inter-PAN: whole MAC frames, in and out. Not every radio has it."""

from collections.abc import Callable
from typing import Protocol, runtime_checkable

# Called with a MAC frame, without its check sequence. It must not block.
RawListener = Callable[[bytes], None]


@runtime_checkable
class InterPanRadio(Protocol):
    """A radio that can send and receive inter-PAN frames."""

    def listen_inter_pan(self, listener: RawListener) -> None:
        """Set the listener for inter-PAN frames.

        Call this before `open`, which then raises UnsuitableRadioError if the firmware cannot
        receive them.
        """

    async def send_inter_pan(self, frame: bytes) -> None:
        """Returns once it is out, and acknowledged by the MAC if it asks. Raises RadioError."""
