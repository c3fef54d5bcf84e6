"""The ways in which an account and its meter can be installed, each as a scenario of `money`."""

import asyncio
from typing import ClassVar

from tests.models.money import COMMON, GRACE_SECONDS, Money, as_iso, as_text

SECOND_MEMBER = "00124b0000000002"
PREPAYMENT = {"accounts": "electricity", "reconnect": "electricity", "grace": f"{GRACE_SECONDS}s"}
CONTACTOR = {"electricity": {"contactor": True}}


class FedMeter(Money):
    """The ESI keeps the account, and is fed. A display tops up."""

    name = "fed-meter"

    async def start_members(self):
        await self.start_esi(prepayment=PREPAYMENT, metering=CONTACTOR)
        self.holder = self.meter = self.esi
        self.display = await self.home.join("display", "display", **COMMON)


class SourceMeter(Money):
    """The ESI keeps the account. It reads a joined meter, and orders that to switch."""

    name = "source-meter"
    steps = Money.steps | {"withdraw": 0, "live_with_an_absence": 5}
    meter_settings: ClassVar = {"metering": CONTACTOR}

    async def start_members(self):
        source = {"electricity": {"contactor": True, "source": SECOND_MEMBER}}
        await self.start_esi(prepayment=PREPAYMENT, metering=source)
        self.holder = self.esi
        self.meter = await self.home.join("meter", "meter", **self.meter_settings, **COMMON)

    def can_price_a_reading(self):
        # Limit: of readings that the ESI did not hear, a load profile tells only the half hours.
        return self.is_in_order and super().can_price_a_reading()

    async def misread(self):
        if self.is_in_order:
            await super().misread()

    async def give_wrong_reading(self, kwh):
        """Our meter would hold it too. It is made to show it for a while, as a faulty one does."""
        await self.meter.call("meter.feed", delivered=as_text(kwh), force=True, new_meter=not kwh)
        await asyncio.sleep(self.delivery_seconds)
        await self.meter.call("meter.withdraw", meter="electricity", delivered=as_text(kwh))
        await self.give_true_reading()
        # Limit: a meter that stands still is stored only every five minutes.
        await asyncio.sleep(300)
        await self.read()


class SleepingMeter(SourceMeter):
    """The same, with a meter that sleeps behind a mirror."""

    name = "sleeping-meter"
    delivery_seconds = 11 * 60
    meter_settings: ClassVar = {
        "network": {"node_type": "sleepy", "poll_interval": "5m"},
        "metering": CONTACTOR | {"report_interval": "10m"},
    }


class MeterAccount(Money):
    """A joined meter keeps the account, by the prices and the calendar that it is sent."""

    name = "meter-account"
    # Limit: durations are whole minutes, so a price may end up to a minute off on a device.
    slack = 60

    async def start_members(self):
        await self.start_esi()
        joining = self.home.join(
            "meter", "meter", prepayment=PREPAYMENT, metering=CONTACTOR, **COMMON
        )
        self.holder = self.meter = await joining
        self.has_missed_a_price = False
        self.mispriced = []

    def price_published(self, *, is_doubted):
        # Limit: a meter is not sent a doubted price, and goes by those that it holds.
        self.has_missed_a_price |= is_doubted or not self.is_in_order

    def knows_prices(self):
        return not self.has_missed_a_price

    def can_price_a_reading(self):
        return self.knows_prices() and super().can_price_a_reading()

    async def charge_missed_prices(self):
        if self.has_missed_a_price:
            self.note("missed prices charged")
            start = as_iso(self.account.readings[0].at)
            await self.meter.call("price.fetch", start=start)
            await self.meter.call("prepay.recharge", start=start)
            self.has_missed_a_price = False
