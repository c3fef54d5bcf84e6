"""Opens, closes and resets the TCP connection that a tunnel carries."""

import asyncio
import contextlib
import os
import socket
import struct
from dataclasses import dataclass

from sedaemon.config.tunneling import TcpAddress
from sedaemon.errors import SedaemonError

# Less than a client waits for its RequestTunnelResponse.
CONNECT_SECONDS = 5
FLUSH_SECONDS = 60
_NO_LINGER = struct.pack("ii", 1, 0)


@dataclass(frozen=True)
class Connection:
    """An open TCP connection, and the configured address that it belongs to."""

    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter
    address: TcpAddress

    @property
    def backlog(self) -> int:
        """Return how many written octets the kernel has no room for yet."""
        return self.writer.transport.get_write_buffer_size()

    async def finish(self) -> None:
        """Close it once the backlog is out."""
        self.writer.close()
        try:
            with contextlib.suppress(OSError):
                async with asyncio.timeout(FLUSH_SECONDS):
                    await self.writer.wait_closed()
        finally:
            self.reset()

    def reset(self) -> None:
        """Close it so that the program sees an error, not what looks like the end of the data."""
        own = self.writer.get_extra_info("socket")
        if own.fileno() >= 0:
            with contextlib.suppress(OSError):
                own.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _NO_LINGER)
            self.writer.transport.abort()


async def connect(address: TcpAddress) -> Connection:
    try:
        async with asyncio.timeout(CONNECT_SECONDS):
            reader, writer = await asyncio.open_connection(address.host, address.port)
    except OSError as error:
        raise SedaemonError(f"Cannot connect to {address}: {cause(error)}.") from None
    return Connection(reader, writer, address)


def cause(error: OSError) -> str:
    """Return the cause of a network error, in words that fit into a sentence."""
    if error.errno is not None and error.errno > 0:
        return os.strerror(error.errno).lower()
    return error.strerror or str(error) or "it does not answer"
