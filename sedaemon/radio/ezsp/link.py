"""The serial connection to an EZSP stick.

It sends commands, passes on callbacks, and gives a single notice when it ends. A command that finds
the stick busy can be repeated, and the settings that it refuses are noted. Importing this module
silences the logs of bellows, zigpy and serialx, which would show keys.
"""

import asyncio
import contextlib
import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import bellows.types
from bellows.ash import DataFrame, NcpFailure
from bellows.exception import InvalidCommandError
from bellows.ezsp import EZSP

from sedaemon.radio.ezsp import layouts, traced
from sedaemon.radio.ezsp.status import BUSY, Status, describe, status_of
from sedaemon.radio.port_errors import explain_port_error
from sedaemon.radio.protocol import RadioError, RadioLostError, UnsuitableRadioError
from sedaemon.radio.trace import trace_of
from sedaemon.tasks import Backoff

log = logging.getLogger(__name__)

# These libraries log whole frames, keys included, at every level up to WARNING.
for _library in map(logging.getLogger, ("bellows", "zigpy", "serialx")):
    _library.setLevel(logging.CRITICAL + 1)
    _library.propagate = False
    _library.addHandler(logging.NullHandler())

# EmberZNet 7.4, the first with all the commands of the vendor's security manager.
OLDEST_VERSION = 13
# EmberZNet 9.0, whose public builds follow Zigbee R23.
_FIRST_R23_VERSION = 18
# bellows tries three resets of 2.5 s each, and a real stick boots in 1 to 2 s.
CONNECT_SECONDS = 30
# As bellows waits for a response.
RESPONSE_SECONDS = 10
# Our own limit, so that a port that does not close cannot hold up a shutdown.
CLOSE_SECONDS = 2
# Twice the 15 s that the vendor's key establishment plugin tells its peers that it may take.
COMPUTE_SECONDS = 30
# An entry of the broadcast table lives 20 s (EMBER_BROADCAST_TABLE_TIMEOUT_QS); we outwait three.
FIRST_BUSY_SECONDS, LONGEST_BUSY_PAUSE_SECONDS, LONGEST_BUSY_SECONDS = 0.25, 1, 65

_CONNECTS = 3
# The header and its frame control bits are those of the vendor's ezsp-protocol.h.
_HEADER_SIZE = 5
_OVERFLOW, _CALLBACK_PENDING, _CALLBACK = 0x01, 0x04, 0x18
_INVALID_COMMAND = 0x0058

# The values of a response or a callback, by bellows' names for them.
Fields = dict[str, Any]
Watcher = Callable[[str, Fields], None]


class CommandRefusedError(RadioError):
    """The firmware has turned down a command, and not merely because it is busy."""


class _Command(NamedTuple):
    name: str
    arguments: tuple[Any, ...]
    # None once the link has ended.
    outcome: asyncio.Future[Fields | RadioError | None]


class _Ezsp(EZSP):  # type: ignore[misc]
    """Takes callbacks away from bellows.

    It would take one for the response to a pending command, and it mishandles fragments.
    """

    def __init__(self, config: dict[str, Any], link: "Link") -> None:
        super().__init__(config, application=link)
        self._link = link
        self._has_answered = False
        self._layouts: dict[str, layouts.Layout] = {}

    async def connect_patiently(self) -> None:
        """Connect, and try again if the stick answered a reset but then fell silent.

        bellows repeats its reset after 2.5 s. One that crosses a slow stick's answer reboots it.
        """
        for tries_left in reversed(range(_CONNECTS)):
            self._has_answered = False
            try:
                async with asyncio.timeout(CONNECT_SECONDS):
                    await self.connect(use_thread=False)
            except (TimeoutError, NcpFailure):
                if not (self._has_answered and tries_left):
                    raise
                await self.disconnect()
            else:
                return

    def start_ezsp(self) -> None:
        """bellows calls this when a reset has been answered."""
        self._has_answered = True
        super().start_ezsp()

    def prepare(self) -> None:
        """Build the frame layouts, once the EZSP version is known."""
        schemas = self._protocol.COMMANDS
        self._layouts = {name: layouts.Layout(schemas[name][1]) for name in layouts.COMMANDS}
        self._layouts |= {name: layouts.Layout(schemas[name][2]) for name in layouts.CALLBACKS}
        self._ash = self._gw._obj._transport

    def argument_names(self, name: str) -> Iterable[str]:
        names: Iterable[str] = self._protocol.COMMANDS[name][1]
        return names

    async def exchange(self, name: str, arguments: tuple[Any, ...]) -> Fields:
        """One at a time, so it needs none of the queues and tasks of bellows' `command`."""
        protocol = self._protocol
        frame_id, _, schema = protocol.COMMANDS[name]
        if layout := self._layouts.get(name):
            data = protocol._ezsp_frame_tx(name) + layout.pack(arguments)
        else:
            data = protocol._ezsp_frame(name, *arguments)
        response = asyncio.get_running_loop().create_future()
        protocol._awaiting[protocol._seq] = frame_id, schema, response
        protocol._seq = (protocol._seq + 1) % 256
        await self._ash._send_data_frame(DataFrame(None, None, None, data))
        if not response.done():
            async with asyncio.timeout(RESPONSE_SECONDS):
                await response
        return dict(zip(schema, response.result(), strict=True))

    def frame_received(self, data: bytes) -> None:
        if self.ezsp_version < OLDEST_VERSION or len(data) < _HEADER_SIZE:
            super().frame_received(data)
            return
        control = data[1]
        frame_id = int.from_bytes(data[3:5], "little")
        if control & _OVERFLOW:
            log.warning("The stick ran out of memory and has dropped something.")
        if control & _CALLBACK:
            self._callback_received(frame_id, bytes(data[_HEADER_SIZE:]))
            return
        self._link.callbacks_pending = bool(control & _CALLBACK_PENDING)
        # From EZSP 14 this status may be one byte, where bellows waits for four.
        super().frame_received(data + bytes(3) if frame_id == _INVALID_COMMAND else data)

    def _callback_received(self, frame_id: int, payload: bytes) -> None:
        try:
            name, _, schema = self._protocol.COMMANDS_BY_ID[frame_id]
            if layout := self._layouts.get(name):
                fields = layout.unpack(payload)
            else:
                fields, _ = bellows.types.deserialize_dict(payload, schema)
        except (KeyError, ValueError, AttributeError):
            log.debug("Ignoring callback 0x%04X, which is unknown or malformed.", frame_id)
        else:
            self._link.callback_received(name, fields)

    async def get_xncp_features(self) -> None:
        """Vendors' private extensions are of no use to us, so they are not probed."""


class Link:
    """One connection to a stick, which runs its commands one at a time."""

    def __init__(self, port: str, baud: int, flow_control: str) -> None:
        self.port = port
        self.callbacks_pending = False
        self.callbacks_received = 0
        # What is done instead of each setting that the stick has refused, by the setting's name.
        self.fallbacks: dict[str, str] = {}
        self._baud = baud
        self._flow_control = flow_control
        self._trace = trace_of(port)
        self._ezsp = _Ezsp({"path": port, "baudrate": baud, "flow_control": flow_control}, self)
        self._watchers: list[Watcher] = []
        self._commands: deque[_Command] = deque()
        self._work = asyncio.Event()
        self._worker: asyncio.Task[None] | None = None
        self._connected = False
        self._alone = asyncio.Lock()
        self.ended: asyncio.Future[RadioError] = asyncio.get_running_loop().create_future()

    @property
    def version(self) -> int:
        return int(self._ezsp.ezsp_version)

    @property
    def is_r23(self) -> bool:
        return self.version >= _FIRST_R23_VERSION

    async def connect(self) -> None:
        entry = self._trace.connecting("EZSP", self._baud, self._flow_control)
        try:
            await self._ezsp.connect_patiently()
        except Exception as error:
            entry.failed(type(error).__name__)
            raise self._explain(error) from None
        entry.answered({"version": self.version})
        self._connected = True
        if self.version < OLDEST_VERSION:
            raise UnsuitableRadioError(
                f"The stick on {self.port} speaks EZSP {self.version}; {OLDEST_VERSION} or later "
                "is needed. Update its firmware to EmberZNet 7.4 or later."
            )
        self._ezsp.prepare()
        self._worker = asyncio.create_task(self._work_through())

    async def close(self) -> None:
        self._end("The connection to the stick was closed.")
        with contextlib.suppress(TimeoutError, OSError):
            async with asyncio.timeout(CLOSE_SECONDS):
                await self._ezsp.disconnect()

    async def call(self, name: str, *arguments: Any) -> Fields:
        """Send a command. It runs to its end even if the caller is cancelled."""
        if self._alone.locked():
            async with self._alone:
                pass
        return await self._call(name, arguments)

    async def compute(self, name: str, callback: str, *arguments: Any) -> Fields:
        """A command's refusal, or its result. The stick is sent nothing while it computes."""
        async with self._alone:
            with self.expecting(callback) as results:
                fields = await self._call(name, arguments)
                if self.status(fields) is Status.IN_PROGRESS:
                    _, fields = await results.next(COMPUTE_SECONDS)
                return fields

    async def _call(self, name: str, arguments: tuple[Any, ...]) -> Fields:
        if self.ended.done():
            raise RadioLostError(str(self.ended.result()))
        command = _Command(name, arguments, asyncio.get_running_loop().create_future())
        self._commands.append(command)
        self._work.set()
        if (fields := await command.outcome) is None:
            raise RadioLostError(str(self.ended.result()))
        if isinstance(fields, RadioError):
            raise fields
        return fields

    async def call_with_retries(self, name: str, *arguments: Any) -> Fields:
        """Send a command, and again for as long as the stick is busy. Return its last answer."""
        now = asyncio.get_running_loop().time
        deadline = now() + LONGEST_BUSY_SECONDS
        pauses = Backoff(FIRST_BUSY_SECONDS, LONGEST_BUSY_PAUSE_SECONDS)
        while True:
            fields = await self.call(name, *arguments)
            if self.status(fields) not in BUSY or now() >= deadline:
                return fields
            await asyncio.sleep(pauses.next())

    async def require(self, name: str, *arguments: Any) -> Fields:
        """Send a command that must succeed."""
        fields = await self.call_with_retries(name, *arguments)
        if fields.get("status", 0) != 0:
            kind = RadioError if self.status(fields) in BUSY else CommandRefusedError
            raise kind(f"The stick refused {name}: {describe(fields['status'])}.")
        return fields

    async def prefer(self, setting: str, instead: str, name: str, *arguments: Any) -> bool:
        """Send a command that we can do without, and return whether the stick has taken it."""
        try:
            await self.require(name, *arguments)
        except CommandRefusedError:
            self.fall_back(setting, instead)
            return False
        return True

    def fall_back(self, setting: str, instead: str) -> None:
        """Note, and log once, what is done instead of a setting that the stick has refused."""
        if setting not in self.fallbacks:
            self.fallbacks[setting] = f"The stick refused {setting}, so {instead}."
            log.warning("%s", self.fallbacks[setting])

    def status(self, fields: Fields) -> Status | None:
        return status_of(fields.get("status", 0))

    def tag_of(self, report: Fields) -> int | None:
        """Return the tag in a messageSentHandler."""
        return report.get("messageTag" if self.version < 14 else "message_tag")

    def watch(self, watcher: Watcher) -> None:
        self._watchers.append(watcher)

    @contextlib.contextmanager
    def expecting(self, *names: str) -> Iterator["Callbacks"]:
        """Collect these callbacks, from before the command that causes them is sent."""
        callbacks = Callbacks(self, names)
        self._watchers.append(callbacks.offer)
        try:
            yield callbacks
        finally:
            self._watchers.remove(callbacks.offer)

    async def wait(self, future: "asyncio.Future[Any]", seconds: float) -> bool:
        """Whether `future` finished in time. Raises if the link ends first."""
        await asyncio.wait(
            [future, self.ended], timeout=seconds, return_when=asyncio.FIRST_COMPLETED
        )
        if not future.done() and self.ended.done():
            raise RadioLostError(str(self.ended.result()))
        return future.done()

    def fail(self, reason: str) -> RadioLostError:
        """Give up on a stick that no longer behaves, so that it gets reset."""
        self._end(reason)
        return RadioLostError(reason)

    def end_as_unsuitable(self, reason: str) -> UnsuitableRadioError:
        """Give up on a stick that no reset will cure."""
        self._end(reason, UnsuitableRadioError)
        return UnsuitableRadioError(reason)

    def callback_received(self, name: str, fields: Fields) -> None:
        if self._connected and not self.ended.done():
            self.callbacks_received += 1
            self._trace.event(name, traced.numbers(fields.items()))
            for watcher in tuple(self._watchers):
                watcher(name, fields)

    def connection_lost(self, error: BaseException | None) -> None:
        """bellows' only notice of a lost port, an ASH error or a surprise reset."""
        if self._connected:
            code = getattr(error, "code", None)
            cause = "has gone away" if code is None else f"has reset or failed: {describe(code)}"
            self._end(f"The stick on {self.port} {cause}.")

    async def _work_through(self) -> None:
        """A command stays in the queue until it is answered, for `_end` to find."""
        while not self.ended.done():
            if not self._commands:
                self._work.clear()
                await self._work.wait()
            name, arguments, outcome = self._commands[0]
            result = await self._run(name, arguments)
            self._commands.popleft()
            if not outcome.done():
                outcome.set_result(result)

    async def _run(self, name: str, arguments: tuple[Any, ...]) -> Fields | RadioError | None:
        try:
            named = zip(self._ezsp.argument_names(name), arguments, strict=False)
            entry = self._trace.command(name, traced.numbers(named))
            fields = await self._ezsp.exchange(name, arguments)
            entry.answered(traced.numbers(fields.items()))
            return fields
        except InvalidCommandError:
            entry.failed("invalidCommand")
            return CommandRefusedError(f"The stick's firmware does not take the command {name}.")
        except TimeoutError:
            self._end(f"The stick on {self.port} did not answer {name}.")
        except Exception as error:
            # The text of a library's error may quote a frame, and with it a key.
            self._end(f"The link to the stick on {self.port} broke ({type(error).__name__}).")
        return None

    def _end(self, reason: str, kind: type[RadioError] = RadioLostError) -> None:
        if not self.ended.done():
            self.ended.set_result(kind(reason))
            self._trace.event(reason)
            if self._worker is not None:
                self._worker.cancel()
            for command in self._commands:
                if not command.outcome.done():
                    command.outcome.set_result(None)

    def _explain(self, error: Exception) -> RadioError:
        in_use = isinstance(error, PermissionError) and "locked" in str(error)
        if explained := explain_port_error(self.port, error, in_use=in_use):
            return explained
        if isinstance(error, TimeoutError):
            return RadioLostError(
                f"No EZSP stick answers on {self.port} at {self._baud} baud. Check that it has "
                "Zigbee coordinator (NCP) firmware, and radio.baud: some sticks use 460800."
            )
        cause = error.strerror if isinstance(error, OSError) else None
        return RadioLostError(f"Cannot use {self.port}: {cause or type(error).__name__}.")


class Callbacks:
    """Callbacks of some kinds, in order of arrival."""

    def __init__(self, link: Link, names: tuple[str, ...]) -> None:
        self._link = link
        self._names = names
        self._queue: asyncio.Queue[tuple[str, Fields]] = asyncio.Queue()

    def offer(self, name: str, fields: Fields) -> None:
        if name in self._names:
            self._queue.put_nowait((name, fields))

    async def next(self, seconds: float) -> tuple[str, Fields]:
        """A stick that owes us a callback and stays silent is given up."""
        getter = asyncio.ensure_future(self._queue.get())
        try:
            if not await self._link.wait(getter, seconds):
                raise self._link.fail(f"The stick never sent {self._names[-1]}.")
            return getter.result()
        finally:
            getter.cancel()
