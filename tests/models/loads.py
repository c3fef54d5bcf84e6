"""Events, cancellations, opt-outs, absences and wrong clocks, checked against `annex_e`."""

import asyncio
from typing import ClassVar

from sedaemon.clock import from_zigbee, iso
from sedaemon.errors import SedaemonError
from tests.models import annex_e
from tests.models.annex_e import Event, Load, Order
from tests.support.stateful import LONGEST_RETRY_SECONDS, Scenario

CLASSES = ["water_heater", "pool_pump", "hvac"]
LOADS = [Load("heater", ("water_heater",), 1), Load("pumps", ("water_heater", "pool_pump"), 2)]
# For a load to catch up with its ESI, and then to wait out a random delay.
CATCH_UP_SECONDS = 90 + annex_e.LONGEST_DELAY
# The ESI's view of a load that has not told it how an event ended.
UNFINISHED = ("received", "started", "opted_in", "opted_out")


class Loads(Scenario):
    name = "loads"
    steps: ClassVar = {
        "add_event": 8,
        "cancel_event": 2,
        "choose": 3,
        "wait": 6,
        "stop_or_boot": 3,
        "restart": 3,
        "leave_range": 1,
        "miss_event": 2,
        "step_clock": 1,
        "correct_clock": 1,
        "recover": 4,
    }

    async def set_up(self):
        self.esi = await self.home.start_esi(suites=(1,))
        self.members = {}
        delay = f"{annex_e.LONGEST_DELAY}s"
        for load in LOADS:
            settings = {
                "device_class": list(load.classes),
                "enrollment_group": load.group,
                "start_randomization": delay,
                "end_randomization": delay,
                "sign_reports": False,
            }
            joining = self.home.join("load_control", load.name, suites=(1,), drlc=settings)
            self.members[load.name] = await joining
        await asyncio.sleep(10)
        self.events = []
        # The loads that hear an order at once, while every clock is right.
        self.in_touch = set(self.members)
        # Those that have heard every order, and whose clocks have been right since.
        self.informed = set(self.members)
        # A load asks its ESI only daily, so whoever has set its clock wrong also puts it right.
        self.stepped = set()
        self.absent = set()
        # Whether the ESI has taken an order that only its running daemon can date again.
        self.has_undated_order = False

    async def add_event(self, *, is_brief=False):
        chance = self.chance
        if self.esi.daemon is None or not self.esi.daemon.clock.is_set():
            return
        clock = self.esi.daemon.clock
        # Nothing can tell when "now" was, by a wrong clock that its time service vouches for.
        can_tell_now = self.hosts.is_right(self.esi) or not clock.is_trusted()
        is_for_now = can_tell_now and (is_brief or chance.random() < 0.4)
        start = self.now if is_for_now else self._choose_start()
        minutes = 5 if is_brief else chance.choice([5, 15, 40, 120, 180, 180])
        event = Event(
            id=0,
            issue=Order(self.now, set(self.in_touch)),
            classes=chance.choice([CLASSES, CLASSES, *([each] for each in CLASSES), CLASSES[:2]]),
            group=chance.choice([0, 0, 0, 0, 1, 2]),
            start=start,
            end=start + 60 * minutes,
            is_for_now=is_for_now,
            is_mandatory=chance.random() < 0.3,
            random_start=chance.random() < 0.2,
            random_end=chance.random() < 0.2,
        )
        added = await self._order(
            "event.add",
            start="now" if is_for_now else iso(from_zigbee(start)),
            duration=f"{minutes}m",
            device_class=event.classes,
            group=event.group,
            criticality="emergency" if event.is_mandatory else "level_1",
            randomize_start=event.random_start,
            randomize_end=event.random_end,
        )
        if added:
            event.id = added["id"]
            self.events.append(event)

    async def cancel_event(self):
        events = [each for each in self._unended() if not each.cancellation]
        if self.esi.daemon and events:
            event = self.chance.choice(events)
            order = Order(self.now, set(self.in_touch))
            if await self._order("event.cancel", id=event.id):
                event.cancellation = order

    async def choose(self):
        member = self.chance.choice(list(self.members.values()))
        if member.daemon is None or not self._unended():
            return
        event = self.chance.choice(self._unended()[-3:])
        opts_out = member.name not in event.opted_out
        try:
            await member.call("event.opt_out" if opts_out else "event.opt_in", id=event.id)
        except SedaemonError:
            # The load does not hold it, or it is mandatory.
            return
        self.note("opt-out" if opts_out else "opt-in", f"{member.name} {event.id}")
        assert not event.is_mandatory, "Table D-3: participation is mandatory"
        event.opted_out ^= {member.name}

    async def wait(self):
        for _ in range(self.chance.choice([1, 2, 3, 8])):
            await asyncio.sleep(self.chance.randint(20, 400))
            await self.check()

    async def stop_or_boot(self):
        member = self.chance.choice(self.home.members)
        await (self._stop(member) if member.daemon else self._boot(member))

    async def restart(self):
        member = self.chance.choice(self.home.members)
        if member.daemon:
            await self._stop(member)
        await self._boot(member)

    async def leave_range(self):
        member = self.chance.choice(list(self.members.values()))
        self.note("absence", member.name)
        self._lose_touch(member, has_wrong_clock=False)
        member.stick.in_range = False
        self.absent.add(member)

    async def miss_event(self):
        """A load is off while a brief event comes and goes, which single steps seldom add up to."""
        member = self.chance.choice(list(self.members.values()))
        if member.daemon:
            await self._stop(member)
        await self.add_event(is_brief=True)
        await asyncio.sleep(600)
        await self.recover()

    async def step_clock(self):
        member = self.chance.choice(self.home.members)
        if member.daemon:
            self._settle_dates(member)
            self._lose_touch(member, has_wrong_clock=True)
            self.hosts.step(member)
            self.stepped.add(member)

    async def correct_clock(self):
        member = self.chance.choice(self.home.members)
        if member.daemon and not self.hosts.is_right(member):
            self._correct(member)

    async def recover(self):
        """Bring everybody back, and put the ESI's clock right. The loads must follow it."""
        if self.in_touch == set(self.members):
            return
        for member in self.home.members:
            member.stick.in_range = True
            if member.daemon is None:
                await self.hosts.boot(member)
        if not self.hosts.is_right(self.esi):
            self._correct(self.esi)
        # Nothing tells the ESI that a load is in range again, so its next try is waited for.
        await asyncio.sleep(LONGEST_RETRY_SECONDS if self.absent else 30)
        self.absent.clear()
        for member in self.members.values():
            await self.hosts.wait_for_esi(member)
            if member in self.stepped and not self.hosts.is_right(member):
                self._correct(member)
        await asyncio.sleep(CATCH_UP_SECONDS)
        self.note("recovery")
        self.stepped.clear()
        for member in self.members.values():
            assert self.hosts.is_right(member), f"{member.name} has not taken the ESI's time"
        self.in_touch = set(self.members)
        self.informed = set(self.members)

    async def check(self):
        for load in LOADS:
            member = self.members[load.name]
            if load.name not in self.informed or member.daemon is None:
                continue
            outputs = (await member.call("event.output"))["classes"]
            for device_class in load.classes:
                output = outputs[device_class]
                allowed = annex_e.allowed(self.events, load, device_class, self.now)
                assert output["event"] in allowed, (
                    f"At {self.home.clock.now():%d %H:%M:%S}, {device_class} of {load.name} "
                    f"obeys {output['event']}, but Annex E allows {allowed}"
                )
                assert output["state"] == ("run" if output["event"] is None else "shed")
                kind = "open" if len(allowed) > 1 else "run" if None in allowed else "shed"
                self.counts[f"checks ({kind})"] += 1

    async def finish(self):
        """Let every event end, and compare the ESI's record with what the loads did."""
        await self.recover()
        last_end = max((event.end for event in self.events), default=self.now)
        while self.now < last_end + 2 * CATCH_UP_SECONDS:
            await asyncio.sleep(900)
            await self.check()
        for event in self.events:
            for device in (await self.esi.call("event.show", id=event.id))["devices"]:
                name, state = device["name"], device["state"]
                assert state not in UNFINISHED, f"The ESI shows {name} as {state} for {event.id}"
                if state == "completed":
                    assert event.id in self._obeyed(name), f"{name} never obeyed {event.id}"

    def _unended(self):
        return [event for event in self.events if event.end > self.now]

    def _choose_start(self):
        if self._unended() and self.chance.random() < 0.15:
            return self.chance.choice(self._unended()).end
        return self.now + self.chance.randint(-200, 4000)

    async def _order(self, operation, **arguments):
        """Return the ESI's answer, or None if it refuses."""
        try:
            answer = await self.esi.call(operation, **arguments)
        except SedaemonError as error:
            self.note("refusal", f"{operation} {arguments}: {error}")
            return None
        self.note(operation, f"{answer['id']} {arguments}")
        self.informed &= self.in_touch
        self.has_undated_order |= not self.hosts.is_right(self.esi)
        await asyncio.sleep(annex_e.SLACK + 2)
        return answer

    async def _stop(self, member):
        if self._settle_dates(member):
            await asyncio.sleep(1)
        self._lose_touch(member, has_wrong_clock=False)
        await self.hosts.stop(member)

    async def _boot(self, member):
        if self.chance.random() < 0.6:
            self._lose_touch(member, has_wrong_clock=True)
            await self.hosts.boot_wrong(member)
        else:
            await self.hosts.boot(member)

    def _settle_dates(self, member):
        """Correct the ESI while it can still date its orders again. Return whether that was due."""
        is_due = member is self.esi and self.has_undated_order
        if is_due:
            self._correct(member)
        return is_due

    def _correct(self, member):
        self.hosts.correct(member)
        if member is self.esi:
            self.has_undated_order = False

    def _lose_touch(self, member, *, has_wrong_clock):
        names = set(self.members) if member is self.esi else {member.name}
        self.in_touch -= names
        if has_wrong_clock:
            self.informed -= names

    def _obeyed(self, name):
        return {
            output["event"]
            for event in self.members[name].emitted("load.output")
            for output in event.data["classes"].values()
        }
