"""The serial port, through pyserial-asyncio, or a socket that stands for one."""

import asyncio
import errno
from urllib.parse import urlsplit

import serial  # type: ignore[import-untyped, unused-ignore]
import serial_asyncio  # type: ignore[import-untyped, unused-ignore]

from sedaemon.config.radio import RadioSettings
from sedaemon.radio.port_errors import explain_port_error
from sedaemon.radio.protocol import RadioError, RadioLostError

# Our own choice, for a serial server on the local network.
CONNECT_SECONDS = 10


class _Transport(serial_asyncio.SerialTransport):  # type: ignore[misc]
    def _fatal_error(self, exc: Exception, message: str = "") -> None:
        """An unplugged port is told to the protocol, and needs no traceback in the log."""
        self._abort(exc)

    def _call_connection_lost(self, exc: Exception | None) -> None:
        """The library waits for the line to drain, which it never does while CTS is off."""
        self._serial.flush = lambda: None
        super()._call_connection_lost(exc)


async def connect(settings: RadioSettings, protocol: asyncio.Protocol) -> asyncio.Transport:
    loop = asyncio.get_running_loop()
    transport: asyncio.Transport
    try:
        if "://" in settings.port:
            url = urlsplit(settings.port)
            async with asyncio.timeout(CONNECT_SECONDS):
                transport, _ = await loop.create_connection(
                    lambda: protocol, url.hostname or "", url.port or 0
                )
            return transport
        # The module has no XON and XOFF.
        has_handshake = settings.flow_control == "hardware"
        line = serial.Serial(settings.port, settings.baud, rtscts=has_handshake, exclusive=True)
        transport = _Transport(loop, protocol, line)
    except (OSError, ValueError) as error:
        raise _explain(settings.port, error) from None
    return transport


def _explain(port: str, error: Exception) -> RadioError:
    number = getattr(error, "errno", None)
    in_use = number in (errno.EAGAIN, errno.EBUSY)
    if explained := explain_port_error(port, error, in_use=in_use):
        return explained
    if number == errno.EISDIR or "Could not configure port" in str(error):
        return RadioLostError(f"{port} is not a serial port.")
    return RadioLostError(f"Cannot use {port}: {str(error) or 'no answer'}.")
