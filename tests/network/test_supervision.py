"""Failures of the daemon's own parts leave neither the radio down nor a device unsaved."""

import asyncio

import pytest

from sedaemon.errors import SedaemonError
from sedaemon.store import StoreError
from tests.support.full_disk import full_disk
from tests.support.home import eventually


async def test_the_radio_comes_back_after_an_error_in_closing_it(home, monkeypatch):
    esi = await home.start_esi()
    radio, close = esi.node.radio, esi.node.radio.close

    async def close_and_fail():
        monkeypatch.setattr(radio, "close", close)
        await close()
        raise SedaemonError("The port did not close cleanly.")

    monkeypatch.setattr(radio, "close", close_and_fail)
    esi.stick.crash()
    await eventually(lambda: esi.emitted("network.resumed"))


async def test_what_a_failed_flush_did_not_save_is_saved_by_the_next(home):
    display = await home.join("display")
    await asyncio.sleep(60)
    node = home.esi.node
    node.directory.observe(display.eui64, problem="Noted.")
    with full_disk(home.esi), pytest.raises(StoreError):
        await node.directory.flush()
    await node.directory.flush()
    [row] = await node.store.rows("SELECT problem FROM devices")
    assert row["problem"] == "Noted."
