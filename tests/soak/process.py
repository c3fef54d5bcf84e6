"""A daemon in a process of its own, which shares this loop's virtual time by taking turns."""

import asyncio
import contextlib
import json
import logging
import multiprocessing
import resource
import signal
from datetime import timedelta

from sedaemon.config import Config
from sedaemon.errors import SedaemonError
from sedaemon.network.reset import reset
from sedaemon.paths import socket_address
from tests.soak import child
from tests.support.home import eventually

# Real seconds that one turn may take, on a machine that may be busy.
TURN_SECONDS = 600

FORK_SERVER = multiprocessing.get_context("forkserver")
FORK_SERVER.set_forkserver_preload(["tests.soak.warm"])


class Line:
    """The serial line of a stick, which can be made noisy."""

    def __init__(self, stick, chance, wake_host):
        self.noise = 0.0
        self._stick, self._chance, self._wake_host = stick, chance, wake_host
        self._tap()

    def unplug(self):
        self._stick.unplug()
        self._wake_host()

    def plug(self):
        self._stick.plug()
        self._tap()

    def _tap(self):
        incoming, outgoing = self._stick._port._incoming, self._stick._port._outgoing
        receive, write = incoming._deliver, outgoing._deliver

        def to_host(data):
            write(self._carry(data))
            self._wake_host()

        incoming._deliver, outgoing._deliver = lambda data: receive(self._carry(data)), to_host

    def _carry(self, data):
        data = bytearray(data)
        if data and self._chance.random() < self.noise:
            data[self._chance.randrange(len(data))] ^= self._chance.randrange(1, 256)
        return bytes(data)


class Process:
    """Runs a Member that has not started, and is reached through the command socket."""

    def __init__(self, member, chance):
        self.member, self.name, self.eui64 = member, member.name, member.eui64
        self.stick, self.folder = member.stick, member.settings["state_dir"]
        self.clock_error = timedelta(0)
        self.failed_writes = 0
        self._chance, self._loop = chance, asyncio.get_running_loop()
        self._epoch = member.home.clock.now() - timedelta(seconds=self._loop.time())
        self._config = member.home.directory / f"{member.name}.yaml"
        self._config.write_text(json.dumps(member.settings, default=str))
        self._log = logging.getLogger(member.name)
        self._process = self._pipe = self._next_turn = self._fuse = self._ended = None
        self.line = Line(member.stick, chance, self._wake)

    @property
    def is_running(self):
        return self._process is not None

    async def start(self):
        if self.member.needs_reset:
            self.member.needs_reset = False
            await reset(Config.model_validate(self.member.settings))
        self.launch()
        await eventually(self._answers, within=600, step=0.2)

    def launch(self):
        self._pipe, far_end = FORK_SERVER.Pipe()
        arguments = far_end, self._config, self._chance.random()
        self._process = FORK_SERVER.Process(target=child.run, args=arguments, daemon=True)
        self._process.start()
        far_end.close()
        self._ended = self._loop.create_future()
        self._wake()

    async def kill_at_work(self, cpu_seconds):
        """Returns once it has used that much CPU time, and has been killed."""
        self._fuse = cpu_seconds
        self._wake()
        status = await self._ended
        assert status == -signal.SIGKILL, f"{self.name} ended by itself, with status {status}"

    def kill(self):
        if self.is_running:
            self._process.kill()
            self._bury()

    def limit_files(self, size):
        """The kernel refuses a write beyond this offset in any file. None lifts the limit."""
        _, highest = resource.getrlimit(resource.RLIMIT_FSIZE)
        limits = highest if size is None else size, highest
        resource.prlimit(self._process.pid, resource.RLIMIT_FSIZE, limits)

    async def call(self, operation, /, **arguments):
        request = json.dumps({"operation": operation, "arguments": arguments})
        try:
            with socket_address(self.folder) as address:
                reader, writer = await asyncio.open_unix_connection(address, limit=1 << 24)
            with contextlib.closing(writer):
                writer.write(request.encode() + b"\n")
                self._wake()
                answer = json.loads(await reader.readline())
        except (OSError, ValueError):
            raise SedaemonError("The daemon did not answer.") from None
        if "error" in answer:
            self.failed_writes += "disk I/O error" in answer["error"]
            raise SedaemonError(answer["error"])
        return answer["result"]

    def _wake(self):
        """After each change to something that the daemon may be waiting for."""
        if self.is_running:
            self._give_turn_at(self._loop.time())

    def _give_turn_at(self, moment):
        if self._next_turn is not None:
            self._next_turn.cancel()
        self._next_turn = self._loop.call_at(moment, self._give_turn)

    def _give_turn(self):
        """Blocks, so that our time stands still while it works."""
        fuse, self._fuse = self._fuse, None
        try:
            self._pipe.send(child.Turn(self._loop.time(), self._epoch + self.clock_error, fuse))
            while self._pipe.poll(TURN_SECONDS):
                if isinstance(message := self._pipe.recv(), float):
                    self._give_turn_at(message)
                    return
                self._log.log(*message)
                self.failed_writes += "disk I/O error" in message[1]
            self._log.error("The daemon hangs.")
            self._process.kill()
        except (EOFError, OSError):
            pass
        self._bury()

    def _bury(self):
        process, self._process = self._process, None
        process.join()
        if process.exitcode not in (0, -signal.SIGKILL):
            self._log.error("The daemon has crashed, with status %d.", process.exitcode)
        if not self._ended.done():
            self._ended.set_result(process.exitcode)
        process.close()
        self._pipe.close()
        self._next_turn.cancel()

    async def _answers(self):
        assert self.is_running, f"{self.name} does not start; see the log"
        with contextlib.suppress(SedaemonError):
            return await self.call("status")
