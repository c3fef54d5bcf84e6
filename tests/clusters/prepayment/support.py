"""An ESI with an account, driven by its operations. Times are seconds after the tests' start."""

import asyncio
from decimal import Decimal

from sedaemon.zcl import prepayment as wire
from tests.clusters.metering.support import T0, at, jump

SECOND_MEMBER = "00124b0000000002"
# The start is a Tuesday at noon, in winter.
MIDNIGHT = 12 * 3600
BLOCKS = """name: Blocks
rates: [{name: All, prices: [0.40, 0.10]}]
blocks: {period: month, thresholds: [100]}
"""


def flat(price, standing_charge=0, extra=""):
    rates = f"rates: [{{name: All, price: {price}}}]"
    return f"name: Flat\nstanding_charge: {standing_charge}\n{rates}\n{extra}"


class Customer:
    def __init__(self, member):
        self.member = member
        self.register = Decimal(0)

    async def __call__(self, operation, /, **arguments):
        return await self.member.call(f"prepay.{operation}", **arguments)

    async def tariff(self, *terms, **more):
        await self.member.home.esi.call("price.import", text=flat(*terms, **more), name="t.yaml")
        # What was used before it would have no price.
        if self.member is self.member.home.esi:
            await self.use(0)

    async def use(self, amount, seconds=None):
        """Feed the reading that is so much higher than the last, however implausible that is."""
        self.register += Decimal(str(amount))
        when = None if seconds is None else at(seconds)
        await self.member.call("meter.feed", delivered=str(self.register), at=when, force=True)
        await asyncio.sleep(0.1)

    async def step_to(self, seconds):
        """As after an outage, or a step of the clock."""
        jump(seconds, self.member, *(m for m in self.member.home.members if m.daemon))
        await asyncio.sleep(0.1)

    async def live_to(self, seconds):
        """In steps that are too short to be taken for an outage."""
        while (now := self.member.node.clock.zigbee_now() - T0) < seconds:
            await self.step_to(min(now + 7000, seconds))

    async def code(self, amount):
        return (await self("issue", amount=amount))[0]["code"]

    async def top_up(self, amount):
        return await self("top_up", code=await self.code(amount))

    async def shows(self, *keys):
        [account] = await self("status")
        return account[keys[0]] if len(keys) == 1 else tuple(account[key] for key in keys)

    async def amounts(self, kind=None):
        return [entry["amount"] for entry in await self("ledger", kind=kind, limit=20_000)]

    @property
    def supply_changes(self):
        return [event.data["status"] for event in self.member.emitted("supply.changed")]


async def account(home, *, controllers=(), electricity=None, **prepayment):
    """Unless it is another device, its meter has had a first reading, of 0."""
    esi = await home.start_esi(
        suites=(1,),
        prepayment={"accounts": "electricity", **prepayment},
        metering={"electricity": electricity or {"contactor": True}, "controllers": controllers},
    )
    customer = Customer(esi)
    if not electricity:
        await customer.use(0)
    return customer


async def read(member, *names, **route):
    values = await member.read(wire.CLUSTER, *names, **route)
    return [values[name] for name in names]


def top_up_command(code):
    return wire.ConsumerTopUp(
        wire.OriginatingDevice.IN_HOME_DISPLAY, code.replace(" ", "").encode()
    )
