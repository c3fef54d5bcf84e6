"""One load event to as many devices as a stick has keys for."""

import asyncio
import statistics
import time
from pathlib import Path

from scripts.benchmarks import hosts
from scripts.benchmarks.baselines import BAUD, STICK_ACKNOWLEDGES, UNICAST_REPLIES_POLICY
from scripts.benchmarks.figures import Figure
from scripts.benchmarks.recorder import (
    MESSAGE_SENT,
    REPLACE_ADDRESS,
    SEND_UNICAST,
    SET_UP,
    Recorder,
    recording,
)
from scripts.benchmarks.sizes import Size
from scripts.benchmarks.world import World, until
from sedaemon.daemon import Daemon
from sedaemon.radio.ezsp.driver import EzspRadio


async def load_event(directory: Path, size: Size) -> list[Figure]:
    devices = size.fan_out_devices
    ours, theirs = [], []
    async with World(directory) as world:
        await world.start_esi(baud=BAUD)
        for _ in range(devices):
            device = await world.join("load_control")
            # The ESI looks a device over some seconds after it has joined.
            await asyncio.sleep(30)
            await _only_acknowledge(device)
            # Until all have joined, so that it need not hear their broadcasts.
            world.sim.sticks[device.config.state_dir.name].in_range = False
        for stick in world.sim.sticks.values():
            stick.in_range = True
        await world.hand_over()
        with recording(world.stick) as recorder:
            for _ in range(size.turns):
                recorder.clear()
                async with hosts.sedaemon(world):
                    await recorder.quiet()
                    set_up = recorder.script(*SET_UP)
                    ours.append(await _send_event(world, recorder, devices))
                    commands = recorder.script(REPLACE_ADDRESS, SEND_UNICAST)
                async with hosts.baseline(
                    world, "same_frames", set_up=set_up, commands=commands
                ) as bare:
                    recorder.clear()
                    began = time.perf_counter()
                    await hosts.converse(bare, "send")
                    theirs.append(time.perf_counter() - began)
                    if len(recorder.of(MESSAGE_SENT)) < devices:
                        raise RuntimeError("The bare loop did not reach every device.")
    medians = statistics.median(ours), statistics.median(theirs)
    return [Figure(f"One load event to {devices} devices", "ms", *medians, "bare bellows", 1.25)]


async def _only_acknowledge(device: Daemon) -> None:
    """The work of 126 daemons in the sticks' process would drown what is measured."""
    radio = device.site.node.radio
    assert isinstance(radio, EzspRadio)
    await device.site.node.tasks.stop()
    await radio.session.link.require("setPolicy", UNICAST_REPLIES_POLICY, STICK_ACKNOWLEDGES)
    radio.session.link._watchers.clear()


async def _send_event(world: World, recorder: Recorder, devices: int) -> float:
    """Seconds from the order until the daemon shows every delivery."""
    recorder.clear()
    began = time.perf_counter()
    event = await hosts.call(world, "event.add", duration="30m", start="+1h")
    await until(lambda: len(recorder.of(MESSAGE_SENT)) >= devices)
    while True:
        shown = await hosts.call(world, "event.show", id=event["id"])
        if sum(device["state"] == "sent" for device in shown["devices"]) == devices:
            return time.perf_counter() - began
