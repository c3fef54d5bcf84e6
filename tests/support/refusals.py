"""Makes a virtual EZSP stick refuse a command for a while."""

import asyncio

from bellows.ezsp import EZSP

from sedaemon.sim.ezsp import codec, ncp
from sedaemon.sim.stack.interface import Status


def refuse(monkeypatch, stick, name, seconds, status=Status.BUSY):
    """Refuse the command from its next use on. Return a list that gets the time of each refusal."""
    refusals, run = [], ncp.Ncp._run

    def run_or_refuse(firmware, frame_id, parameters):
        now, version = asyncio.get_running_loop().time(), firmware.version
        is_chosen = frame_id == EZSP._BY_VERSION[version].COMMANDS[name][0]
        is_over = refusals and now >= refusals[0] + seconds
        if not is_chosen or is_over or firmware.node.long != stick.eui64.to_wire():
            return run(firmware, frame_id, parameters)
        refusals.append(now)
        commands = (each for table in ncp._TABLES for each in table.get(frame_id, ()))
        command = next(each for each in commands if version in each.versions)
        return codec.encode(command.response, status, (), version)

    monkeypatch.setattr(ncp.Ncp, "_run", run_or_refuse)
    return refusals
