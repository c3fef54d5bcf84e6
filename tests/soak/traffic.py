"""What the devices and an operator keep asking of the ESI."""

import asyncio
import contextlib
import itertools
from datetime import timedelta
from decimal import Decimal

from sedaemon.clock import iso
from sedaemon.crypto.cbke import Established
from sedaemon.errors import SedaemonError
from sedaemon.network.device import Peer
from sedaemon.network.key_establishment import KeyEstablishmentClient
from sedaemon.network.zdo import messages as zdo
from sedaemon.network.zdo.client import ask
from sedaemon.zcl import basic, metering
from sedaemon.zcl.foundation import ReportAttributes, Status
from sedaemon.zcl.prepayment import TopUpResult
from sedaemon.zcl.price import GetCurrentPrice
from sedaemon.zcl.types import ABSENT
from tests.clusters.metering.support import records
from tests.clusters.prepayment.support import top_up_command
from tests.soak.promises import GAS

# The mean pause of each device, and of the operator.
DEVICE_SECONDS, OPERATOR_SECONDS = 0.7, 0.25
# Prepaid pounds go on the air with four decimals.
SCALE = 10_000
CREDITED = TopUpResult.ACCEPTED, TopUpResult.REJECTED_DUPLICATE_TOP_UP


class Traffic:
    def __init__(self, household, promises, chance):
        self._household, self._esi = household, household.esi
        self._promises, self._chance = promises, chance
        self._numbers = itertools.count(1)
        now = household.home.clock.now()
        self._first_price = (now + timedelta(days=2)).replace(second=0, microsecond=0)
        # Issued, and not yet known to be redeemed.
        self._codes = {}
        self._is_flowing = False
        self._new_keys = set()

    async def describe_meters(self):
        for meter in self._household.mirrors:
            assert await self._report(meter, **GAS) is Status.SUCCESS

    @contextlib.asynccontextmanager
    async def flowing(self):
        """At its end, every request has been answered or given up."""
        self._is_flowing = True
        self._promises.keys.clear()
        self._new_keys.clear()
        orders = {self._set_price: 4, self._add_event: 3, self._issue_code: 5}
        if not self._household.on_xbee:
            orders[self._order_key] = 0.2
        async with asyncio.TaskGroup() as workers:
            workers.create_task(self._keep_doing(orders, OPERATOR_SECONDS))
            for device in self._household.speakers:
                own = self._read_meter if device in self._household.mirrors else self._redeem
                requests = {own: 5, self._bind: 3, self._ask_price: 2, self._negotiate_key: 0.4}
                workers.create_task(self._keep_doing(requests, DEVICE_SECONDS, device))
            yield
            self._is_flowing = False

    async def _keep_doing(self, weights, pause, *arguments):
        while True:
            await asyncio.sleep(self._chance.expovariate(1 / pause))
            if not self._is_flowing:
                return
            [action] = self._chance.choices(list(weights), weights.values())
            with contextlib.suppress(SedaemonError):
                await action(*arguments)

    async def _bind(self, device):
        """Or unbinds, so that each request changes the table."""
        binding = device.eui64, basic.CLUSTER.id, self._chance.randrange(2, 5)
        is_made = self._promises.bindings.pop(binding, False)
        request = (zdo.UnbindRequest if is_made else zdo.BindRequest)(
            self._esi.eui64, 1, basic.CLUSTER.id, zdo.UNICAST, ABSENT, device.eui64, binding[2]
        )
        answer = await ask(device.node, Peer(self._esi.eui64, 0), request)
        if answer.status is zdo.ZdoStatus.SUCCESS:
            self._promises.bindings[binding] = not is_made
            self._promises.counts["bindings"] += 1

    async def _read_meter(self, meter):
        reading = next(self._numbers)
        if await self._report(meter, current_summation_delivered=reading) is Status.SUCCESS:
            self._promises.readings[meter].append(reading)
            self._promises.counts["mirror values"] += 1

    async def _report(self, meter, **values):
        report, endpoint = ReportAttributes(records(**values)), self._household.mirrors[meter]
        return await meter.request(report, cluster=metering.CLUSTER, endpoint=endpoint)

    async def _ask_price(self, device):
        await device.request(GetCurrentPrice())

    async def _redeem(self, device):
        """A code is sent again until it is answered, as a customer would."""
        if not self._codes:
            return
        amount, code = self._chance.choice(list(self._codes.items()))
        answer = await device.request(top_up_command(code))
        if isinstance(answer, Status):
            return
        # The announcement of another's top-up may happen to bear our request's sequence number.
        if answer.result_type is not TopUpResult.ACCEPTED or answer.top_up_value == amount * SCALE:
            assert answer.result_type in CREDITED, f"an issued code got {answer.result_type!r}"
            self._promises.top_ups.add(amount)
            self._promises.counts["top-ups"] = len(self._promises.top_ups)
            self._codes.pop(amount, None)

    async def _negotiate_key(self, device):
        if self._may_change_key(device):
            outcome = await device.cluster(KeyEstablishmentClient).establish(self._esi.eui64)
            if isinstance(outcome, Established):
                self._promises.counts["keys"] += 1
                if not self._household.on_xbee:
                    self._promises.keys[device.eui64] = outcome.link_key

    async def _order_key(self):
        if self._may_change_key(device := self._chance.choice(self._household.devices)):
            await self._esi.call("device.rekey", device=device.eui64)

    def _may_change_key(self, device):
        """Once between two checks, so that no later key hides the loss of one."""
        is_first = device not in self._new_keys
        self._new_keys.add(device)
        return is_first

    async def _issue_code(self):
        amount = Decimal(next(self._numbers)) / 100
        [issued] = await self._esi.call("prepay.issue", amount=str(amount))
        self._codes[amount] = issued["code"]

    async def _set_price(self):
        number = next(self._numbers)
        start, label = iso(self._first_price + timedelta(hours=number)), f"P{number}"
        await self._esi.call("price.set", price="0.2", start=start, duration="1h", label=label)
        self._promises.prices.add(label)
        self._promises.counts["prices"] += 1

    async def _add_event(self):
        self._promises.events_ordered += 1
        self._promises.events.add((await self._esi.call("event.add", duration="1m"))["id"])
        self._promises.counts["events"] += 1
