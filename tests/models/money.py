"""Readings, prices, top-ups, absences and wrong clocks, checked against the model in `account`.

`installations` has the homes that it runs in. A comment that begins "Limit" marks where the manual
promises less than the model could ask for.
"""

import asyncio
import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import ClassVar

from sedaemon.errors import SedaemonError
from sedaemon.radio.protocol import RadioError
from sedaemon.time_service import TimeService
from tests.models import account as model
from tests.models.account import HOUR, Account, Price, Reading
from tests.support.stateful import LONGEST_RETRY_SECONDS, Scenario

# Every restart has the ESI push these prices again, so they are few.
COMMON = {"suites": (1,), "price": {"window_prices": 6}}
GRACE_SECONDS = 600
# The balance has to be right to a hundredth of a penny.
TOLERANCE = Fraction(1, 10_000)


@dataclass
class WrongReading:
    kwh: Fraction
    # By how much the account may have been overcharged, in kWh.
    counted: Fraction
    true_readings_since: int = 0


@dataclass
class Doubt:
    """An implausible price. Unless it is meant, `price` has the amount that was."""

    price: Price
    is_meant: bool


class Money(Scenario):
    """`holder` keeps the account. `meter` is fed the readings, and has the contactor."""

    steps: ClassVar = {
        "read": 12,
        "misread": 4,
        "withdraw": 1,
        "set_price": 3,
        "set_implausible_price": 2,
        "top_up": 5,
        "debit": 3,
        "wait": 6,
        "stop_or_boot": 2,
        "restart": 3,
        "leave_range": 1,
        "step_clock": 1,
        "correct_clock": 1,
        "live_with_a_wrong_boot": 4,
        "live_with_an_absence": 1,
        "recover": 1,
        "settle": 2,
    }
    slack = model.SLACK
    # For a reading to be reported, and for a price or a cut to reach the meter.
    delivery_seconds = 45
    display = None

    @property
    def time(self):
        """The true time, in Unix seconds."""
        return int(self.home.clock.now().timestamp())

    async def start_members(self):
        raise NotImplementedError

    async def start_esi(self, **settings):
        """Its tariff and calendar are older than the account, and than any clock is behind."""
        today = self.home.clock.now() + timedelta(hours=self.chance.choice([3, 9, 10, 11, 16]))
        self.home.clock.set(today - timedelta(days=40))
        self.esi = await self.home.start_esi(**COMMON)
        await self.esi.call("price.import", text=model.TARIFF, name="tariff.yaml")
        periods = [{"times": f"{first:02}:00-{end:02}:00"} for first, end in model.FRIENDLY_HOURS]
        await self.esi.call("calendar.set", type="friendly_credit", periods=periods)
        await self.esi.stop()
        self.home.clock.set(today)
        await self.esi.start(**settings)

    async def set_up(self):
        await self.start_members()
        await asyncio.sleep(self.delivery_seconds)
        self.kwh = Fraction("1234.5")
        self.account = Account(Reading(self.time, self.kwh), self.slack)
        await self.meter.call("meter.feed", delivered=as_text(self.kwh))
        self.wrong_reading = None
        self.doubt = None
        # Whether every member is running and in range, and has had the right time since `recover`.
        self.is_in_order = True
        # The readings that a correction of the holder's clock can still date.
        self.undated = []
        # The members that have dated a reading wrongly, and have not been corrected since.
        self.misdating = set()
        # The latest time that a reading may have been left with.
        self.furthest = 0
        self.has_stopped_while_wrong = False
        self.has_undated_price = False
        self.is_on = True
        self.wrong_cuts = []
        self.meter.listen(self._watch_supply)
        for member in {self.holder, self.meter}:
            member.listen(partial(self._watch_clock, member))
        await self.top_up()
        await self.holder.call("prepay.set", disconnect=True)

    # Readings

    async def read(self):
        if self.meter.daemon is None or not self.meter.daemon.clock.is_set():
            return
        # A supply that is off may have been on for a part of the time.
        if self.is_on or self.chance.random() < 0.3:
            self.kwh += Fraction(self.chance.randint(1, 4000), 1000)
        await self.give_true_reading()

    async def give_true_reading(self):
        reading = Reading(self.time, self.kwh, self.can_price_a_reading())
        self.account.readings.append(reading)
        self.note("reading", as_text(self.kwh))
        # Limit: a repeat is not stored while the clock is behind, so it cannot be dated again.
        self._note_date(reading if self.account.readings[-2].kwh < self.kwh else None)
        await self.meter.call("meter.feed", delivered=as_text(self.kwh))
        await asyncio.sleep(self.delivery_seconds)
        if self.wrong_reading:
            self.wrong_reading.true_readings_since += 1
            if self.wrong_reading.true_readings_since == 2:
                self.wrong_reading = None

    async def misread(self):
        if self.wrong_reading or self.meter.daemon is None or not self.meter.daemon.clock.is_set():
            return
        small = self.kwh + self.chance.randint(15, 40)
        wrong = {"x10": self.kwh * 10, "zero": 0, "spike": self.kwh + 2000, "small rise": small}
        kind = self.chance.choice(list(wrong))
        # Limit: a rise of under 50 kWh counts at once, until two readings take it back. So does a
        # jump that would be usual in the time that a wrong clock shows to have passed.
        is_counted = kind == "small rise" or self._is_ahead_by_days()
        counted = max(wrong[kind] - self.kwh, 0) if is_counted else 0
        self.wrong_reading = WrongReading(wrong[kind], counted)
        self.note(f"wrong reading ({kind})", as_text(wrong[kind]))
        self._note_date(None)
        await self.give_wrong_reading(wrong[kind])
        await asyncio.sleep(self.delivery_seconds)

    async def give_wrong_reading(self, kwh):
        try:
            await self.meter.call("meter.feed", delivered=as_text(kwh))
        except SedaemonError:
            assert kwh < self.kwh, "Only a fall is refused."

    async def withdraw(self):
        wrong = self.wrong_reading
        if wrong and wrong.kwh and not wrong.true_readings_since and self._is_running(self.holder):
            self.note("withdrawal", as_text(wrong.kwh))
            await self.holder.call(
                "meter.withdraw", meter="electricity", delivered=as_text(wrong.kwh)
            )
            self.wrong_reading = None
            await asyncio.sleep(self.delivery_seconds)

    def can_price_a_reading(self):
        """Return whether the account will know the time and the price of a reading given now."""
        # Limit: readings are kept in order, so none gets its time while another lies ahead.
        return self.hosts.is_right(self.holder) and self.time > self.furthest

    def _note_date(self, reading):
        for member in {self.holder, self.meter}:
            if member.daemon is None or self.hosts.is_right(member):
                continue
            self.misdating.add(member)
            # Limit: only a clock that nothing has vouched for has its readings dated again exactly.
            if member.daemon.clock.is_trusted() or self.meter is not self.holder:
                self._give_up_dating(member)
            elif reading and self.time > self.furthest:
                self.undated.append(reading)

    def _is_ahead_by_days(self):
        daemon = self.holder.daemon
        return daemon is None or daemon.clock.now().timestamp() > self.time + 20 * HOUR

    # Prices

    async def set_price(self):
        if self.doubt or not self._is_running(self.esi):
            return
        clock = self.esi.daemon.clock
        # Limit: an order is dated again only if a time service has yet to confirm the clock.
        is_awaited = not clock.is_trusted() and clock.time_service() is TimeService.WAITING
        if self.hosts.is_right(self.esi) or is_awaited:
            self.has_undated_price |= is_awaited
            amount = Fraction(self.chance.randint(500, 6000), 10_000)
            await self._publish("price", amount, amount)

    async def set_implausible_price(self):
        if self.doubt is None and self.hosts.is_right(self.esi):
            is_meant = self.chance.random() < 0.3
            intended = Fraction("2.5" if is_meant else "0.265")
            typed = intended if is_meant else intended * 100
            price = await self._publish("implausible price", typed, intended)
            self.doubt = Doubt(price, is_meant)

    async def _publish(self, kind, typed, intended):
        minutes = self.chance.choice([20, 60, 180, 600])
        price = Price(self.time, self.time + 60 * minutes, intended)
        self.note(kind, f"{as_text(typed)} for {minutes} min")
        self.account.publish(price)
        self.price_published(is_doubted=kind != "price")
        await self.esi.call("price.set", price=as_text(typed), duration=f"{minutes}m")
        await asyncio.sleep(self.delivery_seconds)
        return price

    def price_published(self, *, is_doubted):
        """The ESI knows its own prices at once."""

    async def _end_doubt(self):
        price, is_meant = self.doubt.price, self.doubt.is_meant
        self.note("price confirmed" if is_meant else "price corrected")
        amount, start = as_text(price.amount), as_iso(price.start)
        if is_meant:
            self.doubt = None
            await self.esi.call("price.confirm")
            return
        if price.end <= self.time:
            await self.esi.call("price.correct", price=amount, start=start, end=as_iso(price.end))
        else:
            duration = f"{price.end - price.start}s"
            await self.esi.call("price.set", price=amount, start=start, duration=duration)
        self.doubt = None
        if self.holder is self.esi:
            await self.holder.call("prepay.recharge", start=start)

    # Top-ups

    async def top_up(self):
        least, _ = self.account.balance(self.time)
        if not self._is_running(self.holder) or least > 1.5:
            return
        # Mostly enough to get back into credit, so that the balance keeps crossing zero.
        debt = min(max(math.ceil(-least), 0), 50) if self.chance.random() < 0.8 else 0
        amount = debt + self.chance.randint(1, 2)
        [issued] = await self.holder.call("prepay.issue", amount=amount)
        self.note("top-up", str(amount))
        if not await self._top_up_by_display(issued["code"]):
            await self.holder.call("prepay.top_up", code=issued["code"])
        self.account.paid_in += amount
        await asyncio.sleep(self.delivery_seconds)

    async def debit(self):
        """An adjustment can exhaust the credit at any time, even while the meter is away."""
        _, most = self.account.balance(self.time)
        if self._is_running(self.holder) and most > 0:
            amount = min(math.ceil(most), 10)
            self.note("debit", str(amount))
            self.account.paid_in -= amount
            await self.holder.call("prepay.adjust", amount=-amount)
            await asyncio.sleep(self.delivery_seconds)

    async def _top_up_by_display(self, code):
        if self.display is None or self.display.daemon is None:
            return False
        try:
            await self.display.call("prepay.top_up", code=code)
        except (SedaemonError, RadioError):
            return False
        self.counts["top-up by radio"] += 1
        return True

    # Time, absences and clocks

    async def wait(self):
        await asyncio.sleep(self.chance.choice([300, 900, HOUR, 3 * HOUR]) * self.chance.random())

    async def stop_or_boot(self):
        member = self.chance.choice(self.home.members)
        await (self._stop(member) if member.daemon else self._boot(member))

    async def restart(self):
        member = self.chance.choice(self.home.members)
        if member.daemon:
            await self._stop(member)
        await self._boot(member)

    async def leave_range(self):
        member = self.chance.choice(self.home.members[1:])
        self.note("absence", member.name)
        self.is_in_order = False
        member.stick.in_range = False

    async def step_clock(self):
        member = self.chance.choice(self.home.members)
        if member.daemon:
            await self._date_prices(member)
            self.is_in_order = False
            self.hosts.step(member)
            await asyncio.sleep(5)

    async def correct_clock(self):
        member = self.chance.choice(self.home.members)
        if member.daemon and not self.hosts.is_right(member):
            await self._correct(member)

    async def live_with_a_wrong_boot(self):
        """Single steps seldom bring a wrong boot, spending and a correction close together."""
        await self.top_up()
        if self.holder.daemon:
            await self._stop(self.holder)
        await self.hosts.boot_wrong(self.holder)
        await asyncio.sleep(5)
        await self._take_some(self.read, self.debit, self.debit, self.set_price)
        await self._take_some(self.read, self.wait, self.wait)
        await self._correct(self.holder)

    async def live_with_an_absence(self):
        """Nor do they often exhaust the credit, and add to it, while the meter cannot be told."""
        await self.top_up()
        device = self.home.members[1]
        if device.daemon:
            await self._stop(device)
        await self.debit()
        await self._take_some(self.top_up, self.set_price, self.wait)
        await self.recover()

    async def _take_some(self, *steps):
        for step in self.chance.sample(steps, len(steps) - 1):
            await step()

    async def _stop(self, member):
        await self._date_prices(member)
        self.is_in_order = False
        self._give_up_dating(member)
        self.misdating.discard(member)
        if member is self.holder:
            self.has_stopped_while_wrong |= not self.hosts.is_right(member)
        await self.hosts.stop(member)

    async def _boot(self, member):
        await (self.hosts.boot_wrong if self.chance.random() < 0.6 else self.hosts.boot)(member)
        await asyncio.sleep(5)

    async def _date_prices(self, member):
        """Limit: only the run that took a price order can date it again, at its first step."""
        if member is self.esi and self.has_undated_price:
            await self._correct(member)

    async def _correct(self, member):
        self.hosts.correct(member)
        if member is self.esi:
            self.has_undated_price = False
        await asyncio.sleep(5)

    def _watch_clock(self, member, event):
        if event.kind != "time.corrected":
            return
        if self.hosts.is_right(member):
            for reading in self.undated:
                reading.is_certain = self.knows_prices()
            self.undated = []
            self.misdating.discard(member)
        else:
            self._give_up_dating(member)

    def knows_prices(self):
        return True

    def _give_up_dating(self, member):
        """Limit: readings keep their wrong times after a restart, or a step to a wrong time."""
        if member in self.misdating:
            self.furthest = max(self.furthest, int(member.daemon.clock.now().timestamp()))
            self.undated = []

    def _is_running(self, member):
        return member.daemon is not None and member.daemon.clock.is_set()

    async def recover(self):
        """Bring everybody back, and put their clocks right."""
        if self.is_in_order:
            return
        for member in self.home.members:
            member.stick.in_range = True
            if member.daemon is None:
                await self.hosts.boot(member)
        if not self.hosts.is_right(self.esi) or self.has_undated_price:
            await self._correct(self.esi)
        await asyncio.sleep(self.delivery_seconds)
        for member in self.home.members[1:]:
            await self.hosts.wait_for_esi(member)
            if not self.hosts.is_right(member):
                await self._correct(member)
        # Nothing tells the ESI that a device is in range again, so its next try is waited for.
        await asyncio.sleep(LONGEST_RETRY_SECONDS)
        # Limit: a run that finds the account's last time well ahead cannot tell who was wrong.
        if self.has_stopped_while_wrong and "clock" in (await self._status())["doubts"]:
            self.note("clock confirmed")
            await self.holder.call("prepay.confirm_clock")
        self.has_stopped_while_wrong = False
        self.is_in_order = True
        self.note("recovery")

    # Checks

    async def settle(self):
        """Put every mistake right as the manual says. Balance and supply must then be right."""
        await self.recover()
        # Limit: readings that lie in the future are moved back only after a day.
        if self.furthest >= self.time:
            await self.read()
            await asyncio.sleep(min(max(self.furthest - self.time, 0), 24 * HOUR) + 60)
            await self.read()
            self.furthest = 0
        await self.read()
        while self.wrong_reading:
            await self.read()
        if self.doubt:
            await self._end_doubt()
        await self.charge_missed_prices()
        await asyncio.sleep(GRACE_SECONDS + self.delivery_seconds)
        self.note("settlement")
        assert not self.wrong_cuts, self.wrong_cuts[0]
        status = await self._status()
        assert not status["doubts"], f"The account still has doubts: {status['doubts']}"
        balance = await self._check_balance()
        await self._check_supply(balance)
        if model.local(self.time - 10).date() == model.local(self.time + 10).date():
            self.account.carry_forward(balance, self.time)

    async def charge_missed_prices(self):
        """The ESI misses none."""

    async def check(self):
        assert not self.wrong_cuts, self.wrong_cuts[0]
        is_mistaken = self.doubt or (self.wrong_reading and self.wrong_reading.counted)
        if self.is_in_order and not is_mistaken and self.furthest < self.time:
            await self._check_balance()

    async def finish(self):
        await self.settle()
        await self.check()

    async def _status(self):
        [status] = await self.holder.call("prepay.status")
        return status

    async def _check_balance(self):
        balance = Fraction((await self._status())["balance"])
        least, most = self.account.balance(self.time)
        assert least - TOLERANCE <= balance <= most + TOLERANCE, (
            f"The balance is {float(balance)}, but should be {float(least)} to {float(most)}"
        )
        self.counts["balances (to a penny)" if most - least < 0.01 else "balances (a range)"] += 1
        return balance

    async def _check_supply(self, balance):
        times = range(self.time - GRACE_SECONDS - self.delivery_seconds, self.time + 60, 60)
        if balance > 0:
            assert self.is_on, f"The supply is off with a balance of {float(balance)}"
            self.counts["supplies on"] += 1
        elif not any(map(model.is_friendly, times)):
            assert not self.is_on, f"The supply is on with a balance of {float(balance)}"
            self.counts["supplies off"] += 1

    def _watch_supply(self, event):
        if event.kind != "supply.changed":
            return
        status = event.data["status"]
        self.is_on = status == "on"
        self.note(f"supply {status}")
        if status == "off" and (objection := self._objection_to_a_cut()):
            self.wrong_cuts.append(f"{self.history[-1]}{objection}")

    def _objection_to_a_cut(self):
        if self.holder.daemon is None or not self.holder.daemon.clock.is_verified():
            return "without a verified clock"
        # Limit: a wrong clock that counts as verified is believed until it is corrected.
        believed = int(self.holder.daemon.clock.now().timestamp())
        doubted = self.doubt.price if self.doubt and self.holder is self.esi else None
        if doubted and doubted.start <= believed < doubted.end:
            return "while an implausible price is in force"
        if model.is_friendly(believed) and model.is_friendly(believed - 10):
            return "in friendly hours"
        least, _ = self.account.balance(max(believed, self.time))
        if self.wrong_reading:
            least -= self.wrong_reading.counted * max(self.account.possible_prices())
        return f"with a credit of {float(least)}" if least > 0 else None


def as_text(amount):
    return f"{Decimal(amount.numerator) / amount.denominator:f}"


def as_iso(time):
    return datetime.fromtimestamp(time, UTC).isoformat()
