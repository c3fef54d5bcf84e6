"""What the Power Configuration server holds in memory follows its commits."""

import asyncio
from decimal import Decimal

from sedaemon.clusters.power import PowerServer


async def test_a_value_that_is_stored_is_served_though_its_caller_is_cancelled(home, monkeypatch):
    esi = await home.start_esi(power={"enabled": True})
    store = esi.node.store
    commit = store.transaction

    async def cancelled_after_the_commit(job):
        await commit(job)
        raise asyncio.CancelledError

    with monkeypatch.context() as patch:
        patch.setattr(store, "transaction", cancelled_after_the_commit)
        feeding = asyncio.create_task(
            esi.node.one(PowerServer).feed({"mains_voltage": Decimal(230)})
        )
        await asyncio.wait([feeding])
    assert feeding.cancelled()
    (own,) = await esi.call("power.list")
    assert own["mains_voltage"] == "230.0"
