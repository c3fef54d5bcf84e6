"""A retry sheds no load twice, and credits no account twice."""

import asyncio

import pytest

from sedaemon.clusters.prepayment import PrepaymentServer
from sedaemon.errors import InputError, SedaemonError
from sedaemon.headend import idempotency
from sedaemon.headend.idempotency import NotRepeatedError, perform_once
from sedaemon.store import StoreError
from tests.clusters.metering.support import DAY, jump
from tests.support.full_disk import full_disk

FIVE = {"amount": "5", "note": "Goodwill"}


async def credit(esi):
    return (await esi.call("prepay.status"))[0]["credit"]


async def test_a_repeat_gets_the_first_answer(api):
    esi = api.member
    first, *others = await asyncio.gather(*(api.post("prepay/adjust", FIVE, "a") for _ in range(4)))
    await esi.restart()
    others.append(await api.post("prepay/adjust", dict(reversed(FIVE.items())), '"a"'))
    assert [answer.json for answer in others] == [first.json] * 4
    assert await credit(esi) == "5"
    assert (await api.post("prepay/adjust", {"amount": "6"}, "a")).status == 422
    assert (await api.post("event/add", {"duration": "30m"}, "a")).status == 422
    assert (await api.post("prepay/adjust", FIVE, "k" * 201)).status == 400

    # A refusal leaves its key free.
    assert (await api.post("event/add", {"duration": "25h"}, "b")).status == 400
    for _ in range(2):
        assert (await api.post("event/add", {"duration": "30m"}, "b")).status == 200
    assert len(await esi.call("event.list")) == 1

    # Any other failure is an answer too.
    failed = await api.post("prepay/emergency", key="c")
    await esi.call("prepay.set", emergency_limit="5", emergency_threshold="10")
    again = await api.post("prepay/emergency", key="c")
    assert (again.status, again.error) == (409, failed.error)
    assert (await api.post("prepay/emergency", key="d")).status == 200


async def test_a_retried_wrong_code_is_one_guess(api):
    (issued,) = await api.member.call("prepay.issue", amount="5")
    # Five wrong codes would lock the keypad.
    for _ in range(6):
        wrong = await api.post("prepay/top_up", {"code": "1" * 20}, "a")
        assert (wrong.status, wrong.error) == (400, "That code is not valid for this account.")
    assert len(api.member.emitted("prepay.refused")) == 1
    assert (await api.post("prepay/top_up", {"code": issued["code"]}, "b")).json["credit"] == "5"


async def test_an_order_that_is_cut_off_is_not_done_again(api, monkeypatch):
    esi, credited = api.member, asyncio.Event()
    server = esi.cluster(PrepaymentServer)
    transaction = server.transaction

    async def hang_after_the_commit(job):
        monkeypatch.undo()
        await transaction(job)
        credited.set()
        await asyncio.Event().wait()

    monkeypatch.setattr(server, "transaction", hang_after_the_commit)
    caller = asyncio.create_task(perform_once(esi.daemon.site, "a", "prepay.adjust", FIVE, 60))
    await credited.wait()
    await esi.restart()
    await asyncio.wait([caller])
    with pytest.raises(NotRepeatedError, match="may have taken effect"):
        await perform_once(esi.daemon.site, "a", "prepay.adjust", FIVE, 60)
    assert await credit(esi) == "5"


@pytest.mark.also_under_memory_cap
async def test_keys_are_bounded_but_never_forgotten_early(api, monkeypatch):
    monkeypatch.setattr(idempotency, "MAX_KEYS", 3)
    monkeypatch.setattr(idempotency, "MAX_ANSWERS", 2)

    def adjust(key):
        return perform_once(api.member.daemon.site, key, "prepay.adjust", FIVE, 60)

    gone = asyncio.create_task(adjust("a"))
    while not api.member.daemon.site.idempotency_keys.running:  # noqa: ASYNC110
        await asyncio.sleep(0)
    gone.cancel()
    assert [(await adjust(key))["credit"] for key in "abc"] == ["5", "10", "15"]
    with pytest.raises(SedaemonError, match="which is the limit"):
        await adjust("d")
    with pytest.raises(NotRepeatedError, match="no longer kept"):
        await adjust("a")
    with pytest.raises(InputError, match="returns a secret"):
        await perform_once(api.member.daemon.site, "e", "prepay.issue", {"amount": 5}, 60)
    await asyncio.sleep(62)
    assert (await adjust("a"))["credit"] == "20"


@pytest.mark.parametrize("room", [0, 1], ids=["for nothing", "for the key"])
async def test_an_order_that_the_disk_refused_is_503_and_can_be_retried(api, room):
    await asyncio.sleep(60)
    with full_disk(api.member, after_commits=room):
        for _ in range(2):
            assert (await api.post("prepay/adjust", FIVE, "a")).status == 503
    for _ in range(2):
        assert (await api.post("prepay/adjust", FIVE, "a")).json["credit"] == "5"


async def test_the_key_of_a_refused_write_is_still_free_after_a_restart(api):
    await asyncio.sleep(60)
    with full_disk(api.member, after_commits=1):
        assert (await api.post("prepay/adjust", FIVE, "a")).status == 503
    await asyncio.sleep(10)
    await api.member.restart()
    assert (await api.post("prepay/adjust", FIVE, "a")).json["credit"] == "5"


async def test_an_order_that_was_partly_stored_is_not_done_again(api, monkeypatch):
    server = api.member.cluster(PrepaymentServer)
    transaction = server.transaction

    async def fail_after_the_commit(job):
        monkeypatch.undo()
        await transaction(job)
        raise StoreError("The disk is full.")

    monkeypatch.setattr(server, "transaction", fail_after_the_commit)
    assert (await api.post("prepay/adjust", FIVE, "a")).status == 503
    again = await api.post("prepay/adjust", FIVE, "a")
    assert again.status == 409
    assert "may have taken effect" in again.error
    assert await credit(api.member) == "5"


@pytest.mark.parametrize("restarts", [False, True])
async def test_a_key_outlasts_a_step_of_the_clock(api, restarts):
    await api.post("prepay/adjust", FIVE, "a")
    jump(2 * DAY, api.member)
    if restarts:
        await api.member.restart()
    assert (await api.post("prepay/adjust", FIVE, "a")).status == 200
    assert await credit(api.member) == "5"
