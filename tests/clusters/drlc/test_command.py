"""`sedaemon event`, over the sockets of real daemons."""

import asyncio
import json
import re

from click.testing import CliRunner

from sedaemon.cli.main import sedaemon
from tests.clusters.drlc.support import SETTLE


async def run(member, line, status=0):
    config = member.home.directory / f"{member.name}.yaml"
    config.write_text(f"state_dir: {member.name}\ntimezone: Europe/Paris\n")
    arguments = ["--config", str(config), "event", *line.split()]
    result = await asyncio.to_thread(CliRunner().invoke, sedaemon, arguments)
    assert result.exit_code == status, result.output
    return re.sub(" +", " ", result.output)


async def test_an_event_from_the_order_to_its_cancellation(home):
    heater = await home.join("load_control", "heater")
    esi = home.esi
    added = await run(
        esi,
        "add --for 1h --start 2026-03-10T11:45Z --class water_heater --duty-cycle 20% --group all",
    )
    event = re.fullmatch(r"Event (\d+) is running: 2026-03-10 12:45 CET to .* 13:45 CET.\n", added)[
        1
    ]
    await asyncio.sleep(SETTLE)
    assert "level_1 water_heater all 1 started" in await run(esi, "list")
    assert re.search(r"heater .* started valid duty cycle 20%", await run(esi, f"show {event}"))
    assert f"water_heater shed {event} 2026-03-10 13:45 CET" in await run(heater, "output")

    assert await run(heater, "opt-out") == f"This device sits out event {event}.\n"
    assert "here: opted_out" in await run(heater, "list")
    assert "takes part" in await run(heater, f"opt-in {event}")
    assert "This device opted_in" in await run(heater, f"show {event}")
    assert "No device has" in await run(esi, "enroll boiler --group 4", status=2)
    assert "Give a group" in await run(esi, "enroll heater", status=2)
    assert "End randomization 30m" in await run(heater, "enrollment")

    assert "either an event's ID or --all" in await run(esi, "cancel", status=2)
    assert "not a duration" in await run(esi, "add --for 30", status=2)
    assert "role load_control" in await run(heater, "add --for 30m", status=1)
    assert await run(esi, f"cancel {event}") == f"Event {event} is cancelled.\n"
    assert json.loads(await run(esi, "cancel --all --json")) == []
