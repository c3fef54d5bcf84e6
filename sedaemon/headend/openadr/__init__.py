"""An OpenADR 2.0b Virtual End Node (VEN), which polls its Virtual Top Node (VTN) over HTTP.

It runs on an ESI, turns the VTN's events into load control events and prices, and reports the
electricity meter's readings. This module checks the settings and starts its tasks.
"""

import asyncio
import contextlib
import importlib
import warnings
from collections.abc import AsyncIterator
from typing import TYPE_CHECKING

from sedaemon.config import Config
from sedaemon.errors import InputError
from sedaemon.headend.context import OperationContext
from sedaemon.tasks import Tasks

if TYPE_CHECKING:
    from sedaemon.headend.openadr.wire import Connection


def prepare(config: Config) -> "Connection":
    """Read the files, and raise if the settings cannot work. Nothing is sent."""
    assert config.openadr is not None
    if config.role != "esi":
        raise InputError(f"openadr: only an ESI issues events and prices, not a {config.role}.")
    _import_openleadr()
    from sedaemon.headend.openadr.wire import Connection

    return Connection(config.openadr)


@contextlib.asynccontextmanager
async def running(context: OperationContext) -> AsyncIterator[None]:
    """Run the VEN while the block lasts.

    It raises if the settings cannot work, but never waits for the VTN.
    """
    config = context.node.config
    assert config.openadr is not None
    connection = await asyncio.to_thread(prepare, config)
    from sedaemon.headend.openadr.ven import Ven

    ven = Ven(context, config.openadr, connection)
    await ven.start()
    async with connection.opened(), Tasks() as tasks:
        tasks.keep_running(ven.run)
        tasks.keep_running(ven.telemetry.run)
        yield


def _import_openleadr() -> None:
    # It and its signature library mention DSA, whether or not a key is of that kind.
    warnings.filterwarnings("ignore", "DSA is deprecated")
    try:
        importlib.import_module("openleadr.messaging")
    except ImportError as error:
        raise InputError(
            f"openadr is set, but {error.name or 'openleadr'} is not installed. Install sedaemon "
            "with its extra, as in `pip install '.[openadr]'`, or remove the section."
        ) from None
