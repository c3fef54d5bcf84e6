"""The binding table in memory is the one in the store."""

import asyncio

from sedaemon.eui64 import Eui64
from sedaemon.network.bindings import Binding, Bindings
from sedaemon.network.device import Device, State
from sedaemon.network.directory import Directory
from sedaemon.signals import Signal
from sedaemon.store import Store

BINDING = Binding(0x0700, 1, Eui64("00124b0000000002"), 1)


async def test_a_binding_that_is_stored_is_in_force_even_if_its_caller_is_cancelled(tmp_path):
    store = await Store.open(tmp_path)
    try:
        await Directory(store).add(Device(BINDING.eui64, State.AUTHORIZED, 0))
        bindings = Bindings(store, Signal())
        loop = asyncio.get_running_loop()
        run = store.transaction

        def run_and_cancel(job):
            def cancelling(transaction):
                loop.call_soon_threadsafe(adding.cancel)
                return job(transaction)

            return run(cancelling)

        store.transaction = run_and_cancel
        adding = asyncio.create_task(bindings.add(BINDING))
        await asyncio.wait([adding])
        assert adding.cancelled()
        assert len(await store.rows("SELECT * FROM bindings")) == 1
        assert bindings.of(BINDING.eui64) == [BINDING]
    finally:
        await store.close()
