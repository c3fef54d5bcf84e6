"""What a daemon's own process runs."""

import asyncio
import ctypes
import functools
import logging
import random
import signal
import struct
import time
from datetime import datetime, timedelta
from typing import NamedTuple
from unittest import mock

from sedaemon.config import load_config
from sedaemon.daemon import serve
from sedaemon.errors import SedaemonError
from sedaemon.eui64 import Eui64
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import Request, Scope, operation
from sedaemon.network.key_establishment import KeyEstablishmentClient
from tests.support.virtual_time import VirtualTimeLoop


class Turn(NamedTuple):
    """Lets the daemon work until it has nothing to do. It answers with when it next has."""

    loop_time: float
    # The host's clock at the loop's time 0.
    epoch: datetime
    # CPU seconds from now until it is killed.
    fuse: float | None


class CheckKey(Request):
    peer: str


async def check_key(context: OperationContext, request: CheckKey) -> bool:
    return await context.node.one(KeyEstablishmentClient).check_key(Eui64(request.peer))


def light_fuse(seconds):
    """The kernel sends SIGKILL after so much CPU time, so it always strikes a daemon at work."""
    timers, timer = ctypes.CDLL("librt.so.1", use_errno=True), ctypes.c_void_p()
    event = struct.pack("Pii64x", 0, signal.SIGKILL, 0)
    expiry = struct.pack("4l", 0, 0, *divmod(int(seconds * 1e9) + 1, 10**9))
    failed = timers.timer_create(time.CLOCK_PROCESS_CPUTIME_ID, event, ctypes.byref(timer))
    if failed or timers.timer_settime(timer, 0, expiry, None):
        raise OSError(ctypes.get_errno(), "There is no CPU timer")


class Host(logging.Handler):
    """The daemon's time, and its log, which must not need the disk."""

    def __init__(self, soak):
        super().__init__()
        self._soak = soak
        self._await_turn()

    def emit(self, record):
        self._soak.send((record.levelno, self.format(record)))

    def now(self, _zone):
        return self.turn.epoch + timedelta(seconds=self.turn.loop_time)

    def idle_until(self, moment):
        self._soak.send(moment)
        self._await_turn()
        return self.turn.loop_time

    def _await_turn(self):
        self.turn = self._soak.recv()
        if self.turn.fuse is not None:
            light_fuse(self.turn.fuse)


def run(soak, config, seed):
    random.seed(seed)
    operation("soak.check_key", Scope.READ)(check_key)
    host = Host(soak)
    logging.basicConfig(level=logging.INFO, handlers=[host], format="%(message)s", force=True)
    loop = functools.partial(VirtualTimeLoop, host.turn.loop_time, host.idle_until)
    with mock.patch("sedaemon.clock.datetime", host), asyncio.Runner(loop_factory=loop) as runner:
        try:
            runner.run(serve(load_config(config)))
        except SedaemonError as error:
            logging.warning("%s", error)
