"""An operation of scope `read` changes nothing, and still shows the present."""

import asyncio

import pytest

from sedaemon.errors import SedaemonError
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import Operation, Request, Scope
from sedaemon.headend.registry import operations
from sedaemon.store import ReadOnlyError, StoredValue, StoreError
from tests.clusters.metering.support import DAY, jump
from tests.clusters.prepayment.support import MIDNIGHT, Customer, account
from tests.support.full_disk import full_disk
from tests.support.members import ON, address, join
from tests.support.outside import ROOT

BLOCK_TARIFF = (ROOT / "config/tariff-block.yaml").read_text()
MARK = StoredValue("mark", int)


def reading(function):
    async def perform(context: OperationContext, _request: Request) -> None:
        await function(context.node.store)

    return Operation("test.read", Scope.READ, perform)


@pytest.mark.parametrize(
    "write",
    [
        lambda store: store.put(MARK, 1),
        lambda store: store.rows("INSERT INTO named_values VALUES ('mark', '1')"),
        lambda store: asyncio.gather(store.put(MARK, 1)),
    ],
    ids=["transaction", "query", "task"],
)
async def test_the_store_refuses_a_reads_write(home, write):
    esi = await home.start_esi(suites=(1,))
    with pytest.raises(ReadOnlyError, match="may only read"):
        await reading(write).perform(esi.daemon.site, {})
    assert await esi.node.store.get(MARK) is None
    await esi.node.store.put(MARK, 2)


@pytest.mark.slow
async def test_every_read_operation_answers_on_a_full_disk(home, tmp_path):
    (tmp_path / "images").mkdir()
    options = {"events": ON, "device_management": ON, "energy_management": ON}
    esi = await home.start_esi(
        suites=(1,),
        prepayment={"accounts": "electricity"},
        ota={"images": tmp_path / "images"},
        power={"enabled": True},
        inter_pan={"public": True},
        **options,
    )
    display = await join(
        home,
        "display",
        "display",
        mdu=ON,
        commissioning={"server": True},
        ota={"client": {"manufacturer": 1, "image_type": 1, "version": 1, "signers": address(9)}},
    )
    load = await join(home, "load_control", "load", **options)
    await esi.call("price.import", text=BLOCK_TARIFF, name="t.yaml")
    await esi.call("calendar.set", type="friendly_credit", periods=[{"times": "18:00-23:00"}])
    await esi.call("meter.feed", delivered="1")
    members = esi, display, load
    reads = {name for name, each in operations().items() if each.scope is Scope.READ}
    answered = set()

    async def read_all(arguments):
        for member in members:
            for name in sorted(reads):
                try:
                    await member.call(name, **arguments.get(name, {}))
                except (ReadOnlyError, StoreError):
                    raise
                except SedaemonError:
                    # It is not for this role.
                    continue
                answered.add(name)

    event = await esi.call("event.add", duration="1h")
    await asyncio.sleep(30)
    arguments = {"event.show": {"id": event["id"]}}
    with full_disk(esi), full_disk(display), full_disk(load):
        await read_all(arguments)
        # Charges, block periods and calendars have fallen due, and no timer can store them.
        jump(25 * DAY, *members)
        await read_all(arguments)
    await esi.restart(prepayment={}, mdu={"apartments": {"1A": [address(2), address(3)]}})
    await read_all(arguments)
    assert answered == reads


async def test_a_read_shows_what_is_due_but_could_not_be_stored(home):
    customer = await account(home)
    await customer.tariff("0.1", standing_charge="0.5")
    await customer.live_to(MIDNIGHT - 60)
    with full_disk(customer.member):
        await asyncio.sleep(120)
        assert await customer.shows("credit") == "-0.5"
    assert customer.member.emitted("prepay.entry") == []
    await asyncio.sleep(300)
    assert len(customer.member.emitted("prepay.entry")) == 1


async def test_a_reading_that_adds_nothing_lets_a_due_cut_go_ahead(home):
    customer = await account(home, stale_after="30m")
    await customer.top_up(1)
    await customer("set", disconnect=True)
    await asyncio.sleep(2400)
    await customer("adjust", amount="-5")
    await asyncio.sleep(60)
    assert customer.supply_changes == []
    await customer.use(0)
    assert customer.supply_changes == ["off"]


@pytest.mark.parametrize("listing", ["calendar.list", "price.notices"])
async def test_ids_are_issued_without_a_device_or_a_read(home, listing):
    esi = await home.start_esi(suites=(1,))
    await Customer(esi).tariff("0.1")
    await esi.call("price.import", text=BLOCK_TARIFF, name="t.yaml")
    await esi.call("calendar.set", type="friendly_credit", periods=[{"times": "18:00-23:00"}])
    await asyncio.sleep(60)
    first = await esi.call(listing)
    await asyncio.sleep(60)
    assert first
    assert await esi.call(listing) == first
