"""Runs `selftest` on virtual sticks, and sorts its results."""

import dataclasses
import re

from sedaemon.config.radio import RadioSettings
from sedaemon.diagnosis import selftest
from sedaemon.diagnosis.finding import Finding
from sedaemon.sim import Quirks, Simulator

SWITCHES = [field.name for field in dataclasses.fields(Quirks) if field.type is bool]


class Outcome:
    def __init__(self, results):
        assert not re.search("[0-9a-f]{16}", str(results), re.IGNORECASE)
        self.findings = {each.check: each for each in results if isinstance(each, Finding)}
        self.facts = dict(each for each in results if not isinstance(each, Finding))
        findings = [each for each in results if isinstance(each, Finding)]
        self.failures = {each.check: each.text for each in findings if each.verdict == "fail"}


async def run_selftest(home, *sticks, credentials=(), erase=False, channel=None):
    ports = [RadioSettings(port=getattr(each, "stick", each).port) for each in sticks]
    plan = await selftest.prepare(ports, credentials, erase=erase, any_baud=True, channel=channel)
    return Outcome([result async for result in selftest.run(plan, home.clock)])


def plug(home, *firmwares, seed=0, **quirks):
    home.sim.close()
    home.sim = Simulator(home.directory / "sticks", seed=seed)
    named = zip("ab", firmwares, strict=False)
    return [home.sim.add_stick(name, each, quirks=Quirks(**quirks)) for name, each in named]
