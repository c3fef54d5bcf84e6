"""A short soak, proof that its checks notice a loss, and what it has found."""

import asyncio
import contextlib
import random
import sqlite3

import pytest

from sedaemon.crypto.cbke import Failed
from sedaemon.network.key_establishment import KeyEstablishmentClient
from sedaemon.zcl import prepayment
from sedaemon.zcl.command import TO_SERVER
from sedaemon.zcl.key_establishment import ConfirmKeyDataRequest
from tests.clusters.metering.support import plain_device
from tests.clusters.prepayment.support import account, top_up_command
from tests.soak.faults import OTHER_FAULTS, soaking
from tests.support import steps
from tests.support.home import eventually


@pytest.mark.slow
async def test_what_was_acknowledged_outlasts_each_fault(home):
    async with soaking(home, "ezsp19", random.Random(1)) as soak:
        for fault in ("kill", *OTHER_FAULTS, "kill", "kill"):
            await soak.suffer(fault)
        kinds = {"bindings", "events", "keys", "mirror values", "prices", "top-ups"}
        assert soak.promises.counts.keys() == kinds
        esi = soak.household.esi
        assert esi.failed_writes
        while not soak.promises.keys:
            await soak.suffer("clock_back")

        # The last check comes first, so that each loss is the first to be met.
        for damage, complaint in (
            ("DELETE FROM prepay_ledger WHERE kind = 'top_up'", "lost top-up"),
            ("DELETE FROM readings", "lost reading"),
            ("DELETE FROM dated WHERE schedule = 'events'", "lost event"),
            ("DELETE FROM dated WHERE schedule LIKE 'price%'", "lost price"),
            ("DELETE FROM bindings", "lost binding"),
            ("UPDATE devices SET negotiated_key = zeroblob(16)", "lost key"),
        ):
            with contextlib.closing(sqlite3.connect(esi.folder / "sedaemon.db")) as db, db:
                db.execute(damage)
            with pytest.raises(AssertionError, match=complaint):
                await soak.promises.check()


async def test_a_device_that_missed_the_confirmation_of_its_new_key_is_given_another(home):
    device = await steps.join(home)
    esi = home.esi
    esi.frames.clear()

    def go_deaf_at_the_last_message(_packet):
        device.stick.in_range = not esi.received(ConfirmKeyDataRequest)

    esi.node.frame_received.connect(go_deaf_at_the_last_message)
    assert isinstance(await device.cluster(KeyEstablishmentClient).establish(esi.eui64), Failed)
    await asyncio.sleep(20)
    esi.node.frame_received.disconnect(go_deaf_at_the_last_message)
    device.stick.in_range = True
    assert not await steps.talks(device, esi)
    await asyncio.sleep(120)
    assert await steps.talks(device, esi)


async def test_a_stale_device_that_was_busy_is_soon_asked_again(home, monkeypatch):
    device = await steps.join(home)
    steps.refuse_every_exchange(monkeypatch, wait_time=10)
    await home.esi.call("device.rekey", device=device.eui64)
    await eventually(lambda: home.esi.emitted("device.key_failed"))
    monkeypatch.undo()
    await asyncio.sleep(120)
    assert (await steps.listed(home.esi, device))["state"] == "authorized"


async def test_a_publication_with_the_number_of_a_request_is_not_its_answer(home, monkeypatch):
    customer = await account(home)
    device = await plain_device(home)
    server = home.esi.side(prepayment.CLUSTER.id, TO_SERVER)
    reply = server.reply

    async def publish_first(origin, answer):
        await reply(origin, prepayment.PublishTopUpLog(0, 1, ()))
        await reply(origin, answer)

    monkeypatch.setattr(server, "reply", publish_first)
    answer = await device.request(top_up_command(await customer.code(5)))
    assert answer.result_type is prepayment.TopUpResult.ACCEPTED


@pytest.mark.slow
async def test_work_that_arrives_during_a_stop_ends_before_the_store_closes(home, monkeypatch):
    node = (await home.start_esi(suites=(1,))).node
    flush, late = node.directory.flush, []

    async def flush_as_a_frame_arrives():
        late.append(node.tasks.spawn(asyncio.sleep(60)))
        await flush()

    monkeypatch.setattr(node.directory, "flush", flush_as_a_frame_arrives)
    await home.esi.stop()
    assert [task.cancelled() for task in late] == [True]
