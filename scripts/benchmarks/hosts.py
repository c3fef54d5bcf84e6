"""The processes that take turns on the ESI's stick."""

import asyncio
import contextlib
import json
import sys
from asyncio.subprocess import PIPE, Process
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

from scripts.benchmarks.world import World
from sedaemon.paths import socket_address

SEDAEMON = str(Path(sys.executable).with_name("sedaemon"))
START_SECONDS = 120


@contextlib.asynccontextmanager
async def process(*command: str | Path, **options: Any) -> AsyncIterator[Process]:
    child = await asyncio.create_subprocess_exec(*command, stdin=PIPE, stdout=PIPE, **options)
    try:
        yield child
    finally:
        with contextlib.suppress(ProcessLookupError):
            child.terminate()
        await child.wait()


@contextlib.asynccontextmanager
async def sedaemon(world: World) -> AsyncIterator[Process]:
    """`sedaemon run`, once its network is up."""
    log = world.directory / "esi.log"
    with log.open("w") as errors:
        async with process(SEDAEMON, "--config", world.config_path, "run", stderr=errors) as child:
            async with asyncio.timeout(START_SECONDS):
                while not await _is_up(world):
                    if child.returncode is not None:
                        raise RuntimeError(log.read_text())
                    await asyncio.sleep(0.1)
            yield child


@contextlib.asynccontextmanager
async def baseline(world: World, kind: str, **plan: Any) -> AsyncIterator[Process]:
    """One of the programs in baselines.py, once it is ready."""
    async with process(sys.executable, "-m", "scripts.benchmarks.baselines", kind) as child:
        await converse(child, plan | {"port": world.stick.port})
        yield child


async def converse(child: Process, message: object) -> None:
    """Send a line, and wait for one."""
    assert child.stdin is not None
    assert child.stdout is not None
    child.stdin.write(json.dumps(message).encode() + b"\n")
    if not await asyncio.wait_for(child.stdout.readline(), START_SECONDS):
        raise RuntimeError("The other side has ended.")


async def command(world: World, *arguments: str | Path) -> None:
    """Run `sedaemon` against the ESI. If it fails, raise a RuntimeError with what it said."""
    async with process(SEDAEMON, "--config", world.config_path, *arguments, stderr=PIPE) as child:
        _, errors = await child.communicate()
        if child.returncode:
            raise RuntimeError(errors.decode())


async def call(world: World, operation: str, **arguments: Any) -> Any:
    with socket_address(world.directory / "esi") as address:
        reader, writer = await asyncio.open_unix_connection(address, limit=1 << 24)
    with contextlib.closing(writer):
        writer.write(json.dumps({"operation": operation, "arguments": arguments}).encode() + b"\n")
        answer = json.loads(await reader.readline())
    if "error" in answer:
        raise RuntimeError(answer["error"])
    return answer["result"]


async def _is_up(world: World) -> bool:
    try:
        return bool((await call(world, "status"))["up"])
    except OSError:
        return False
