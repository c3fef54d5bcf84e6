"""Helpers that join members to a home, wake them and run commands on them."""

import asyncio
import re

from click.testing import CliRunner

from sedaemon.cli.main import sedaemon
from sedaemon.eui64 import Eui64
from tests.support.home import eventually

ON = {"enabled": True}
SLEEPY = {"node_type": "sleepy", "poll_interval": "5m"}


def address(number):
    """Return the address of the member that is made as that number. The ESI is 1."""
    return Eui64(f"00124b00000000{number:02x}")


async def join(home, role, name, **settings):
    member = await home.join(role, name, suites=(1,), **settings)
    await asyncio.sleep(10)
    return member


async def join_sleepy_meter(home, name, **settings):
    meter = await join(home, "meter", name, network=SLEEPY, **settings)
    await eventually(lambda: meter.emitted("mirror.reported"))
    return meter


async def wake(meter):
    """Have it visit its mirror now."""
    reports = len(meter.emitted("mirror.reported"))
    next(each for each in meter.node.clusters if hasattr(each, "report_now")).report_now()
    await eventually(lambda: len(meter.emitted("mirror.reported")) > reports, step=2)
    await asyncio.sleep(5)


async def logged(member, **search):
    return [entry["event"] for entry in await member.call("log.list", **search)]


async def run(member, line, status=0, typed=None):
    """Virtual time stands still meanwhile, so the command must not need the radio."""
    config = member.home.directory / f"{member.name}.yaml"
    config.write_text(f"state_dir: {member.name}\n")
    arguments = ["--config", str(config), *line.split()]
    result = await asyncio.to_thread(CliRunner().invoke, sedaemon, arguments, typed)
    assert result.exit_code == status, result.output
    return re.sub(" +", " ", result.output)
