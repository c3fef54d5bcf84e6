"""Failures of the daemon's own parts leave neither the radio down nor a device unsaved."""

import asyncio

import pytest

from sedaemon.crypto.cbke import Failed
from sedaemon.errors import SedaemonError
from sedaemon.network.key_establishment import KeyEstablishmentClient
from sedaemon.store import StoreError
from tests.support.full_disk import full_disk
from tests.support.home import eventually


@pytest.mark.parametrize(
    "error", [SedaemonError("The port did not close cleanly."), asyncio.CancelledError()]
)
async def test_the_radio_comes_back_after_an_error_in_closing_it(home, monkeypatch, caplog, error):
    esi = await home.start_esi()
    radio, close = esi.node.radio, esi.node.radio.close

    async def close_and_fail():
        monkeypatch.setattr(radio, "close", close)
        await close()
        raise error

    monkeypatch.setattr(radio, "close", close_and_fail)
    esi.stick.crash()
    await eventually(lambda: esi.emitted("network.resumed"))
    # The stray cancellation is logged as an internal error.
    caplog.clear()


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


async def test_a_renewal_that_a_full_disk_stopped_is_tried_again_within_a_minute(home):
    display = await home.join("display")
    await asyncio.sleep(120)
    display.stick.in_range = False
    await home.esi.call("device.rekey", device=display.eui64)
    with full_disk(home.esi):
        display.stick.in_range = True
        await eventually(lambda: home.esi.emitted("device.key_failed"))
    await eventually(lambda: home.esi.node.gate.is_open(display.eui64), within=60)


async def test_a_trust_center_makes_fewer_than_ten_attempts_at_a_key_in_15_minutes(
    home, monkeypatch
):
    """SE 1.2a 5.5.5.1, also with a device whose frames keep hastening the next attempt."""
    display = await home.join("display")
    now, attempts = asyncio.get_running_loop().time, []

    async def fail(eui64):
        attempts.append(now())
        return Failed(None, "It does not answer.")

    monkeypatch.setattr(home.esi.cluster(KeyEstablishmentClient), "establish", fail)
    await display.stop()
    await home.esi.call("device.rekey", device=display.eui64)
    for _ in range(3600 // 5):
        home.esi.daemon.site.trust_center.used_unauthorized_key(display.eui64)
        await asyncio.sleep(5)
    assert len(attempts) > 20
    assert min(tenth - first for first, tenth in zip(attempts, attempts[9:], strict=False)) >= 900
