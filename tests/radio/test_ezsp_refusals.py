"""The EZSP driver on a stick that is busy, full, slow, or lacks a setting."""

import asyncio

import pytest

from sedaemon.eui64 import Eui64
from sedaemon.radio.ezsp import keys
from sedaemon.radio.protocol import (
    DeliveryError,
    KeyRefusedError,
    NodeType,
    Packet,
    UnsuitableRadioError,
)
from tests.radio.conftest import JOIN_KEY, NETWORK_KEY, PAN, on
from tests.support.refusals import refuse

SEARCH = Packet(0xFFFD, None, 0, 0x0000, 0, 0, bytes(11), broadcast=True)
EVERY_VERSION = on("ezsp13", "ezsp14", "ezsp19")


async def key_sequence(end):
    return (await keys.network_key_info(end.radio.session.link)).network_key_sequence_number


@EVERY_VERSION
async def test_a_broadcast_waits_for_room_in_the_broadcast_table(bench):
    hub, device = await bench.pair()
    heard = []
    device.admit = lambda packet: heard.append(packet.cluster) or True
    for _ in range(12):
        await hub.radio.send(SEARCH)
    await asyncio.sleep(1)
    assert heard.count(SEARCH.cluster) == 12


@EVERY_VERSION
@pytest.mark.parametrize("slowness", [1, 3])
async def test_the_key_switch_waits_until_the_stick_allows_it(bench, slowness):
    hub, device = await bench.pair(slowness=slowness)
    for _ in range(9):
        await hub.radio.send(SEARCH)
    await hub.radio.change_network_key()
    await asyncio.sleep(1)
    assert (await key_sequence(hub), await key_sequence(device)) == (1, 1)


@EVERY_VERSION
@pytest.mark.parametrize("node_type", [NodeType.ROUTER, NodeType.SLEEPY])
async def test_a_rejoin_keeps_the_node_type(bench, node_type):
    _, device = await bench.pair(node_type)
    assert (await device.radio.rejoin([PAN.channel], secured=True)).node_type is node_type


@on("ezsp13", "ezsp14")
async def test_a_poll_interval_is_set_though_the_stick_was_busy(bench, monkeypatch):
    hub, device = await bench.pair(NodeType.SLEEPY)
    await device.radio.set_poll_interval(3600)
    refuse(monkeypatch, device.stick, "pollForData", 1)
    await device.radio.set_poll_interval(0.5)
    await asyncio.sleep(2)
    await hub.send(device, b"fetched")


@on("ezsp13")
@pytest.mark.parametrize("seconds", [1, 7.5, 3600])
async def test_a_device_polls_no_less_often_than_it_is_asked_to(bench, seconds):
    """The firmware's quarter second has 256 ms, and a parent holds a frame for only 7.68 s."""
    _, device = await bench.pair(NodeType.SLEEPY)
    await device.radio.set_poll_interval(seconds)
    assert seconds - 0.256 < device.stick._hardware.antenna.node.poller._interval <= seconds


@on("ezsp13")
async def test_a_real_report_under_tag_255_is_no_delivery(bench):
    """The parameters are from a real stick's log, in zha-device-handlers#1320."""
    hub, device = await bench.pair()
    report = bytes.fromhex("0090013f00" + "06fdff000013000000000000004aff0000")
    for _ in range(253):
        await hub.send(device, b"counted")
    device.stick.in_range = False
    for _ in range(3):
        sending = asyncio.create_task(hub.send(device, b"lost"))
        await asyncio.sleep(0.1)
        hub.radio.session.link._ezsp.frame_received(report)
        with pytest.raises(DeliveryError):
            await sending


@EVERY_VERSION
@pytest.mark.parametrize("clears", [False, True])
async def test_an_erased_stick_holds_no_network_whatever_became_of_its_key(bench, clears):
    hub = await bench.end(leaving_clears_network_key=clears).open()
    await hub.form()
    await hub.radio.close()
    assert await (await hub.open()).radio.holds_network()
    assert await hub.radio.membership() is None
    await hub.radio.resume()
    await hub.radio.leave()
    await hub.radio.close()
    assert not await (await hub.open()).radio.holds_network()


@EVERY_VERSION
async def test_both_ends_keep_a_partner_key_in_their_tables(bench):
    hub, asker = await bench.pair()
    partner = await bench.end(NodeType.ROUTER).open()
    await hub.radio.set_link_key(partner.eui64, JOIN_KEY)
    await partner.join(JOIN_KEY)
    await hub.radio.allow_partner_keys(True)
    await asker.radio.request_partner_key(partner.eui64)
    await asyncio.sleep(1)
    ours, theirs = await asker.radio.link_keys(), await partner.radio.link_keys()
    assert (list(ours), list(theirs)) == ([partner.eui64], [asker.eui64])
    assert ours[partner.eui64] == theirs[asker.eui64]
    await asker.send(partner, b"direct")


@on("ezsp19")
async def test_an_r23_token_gives_its_slot_to_a_key(bench):
    hub = await bench.end(keys=2).open()
    device = await bench.end(NodeType.ROUTER).open()
    await hub.form()
    await hub.radio.set_link_key(device.eui64, JOIN_KEY)
    await hub.radio.permit_joining(60)
    await device.join(JOIN_KEY)
    assert await hub.radio.link_keys() == {device.eui64: await device.radio.trust_center_key()}
    await hub.radio.set_link_key(Eui64("0011223344556677"), NETWORK_KEY)
    assert len(await hub.radio.link_keys()) == 2


@EVERY_VERSION
async def test_a_full_key_table_refuses_the_key_and_nothing_else(bench):
    hub = await bench.end(keys=1).open()
    await hub.form()
    await hub.radio.set_link_key(Eui64("0011223344556677"), JOIN_KEY)
    with pytest.raises(KeyRefusedError, match="full"):
        await hub.radio.set_link_key(Eui64("0011223344556688"), JOIN_KEY)
    assert await hub.radio.membership()


@on("ezsp13", "ezsp14")
@pytest.mark.parametrize("quirk", ["takes_host_acknowledgements", "sends_host_acknowledgements"])
async def test_the_stick_acknowledges_if_it_will_not_let_the_host(bench, quirk):
    hub, device = await bench.pair(**{quirk: False})
    messages = [b"first", b"second", bytes(range(200))]
    for message in messages:
        await device.send(hub, message)
    assert [packet.payload for packet in hub.packets] == messages
    hub.admits = False
    await device.send(hub, b"refused")
    assert len(hub.packets) == len(messages)


@on("ezsp13", "ezsp14")
@pytest.mark.parametrize(
    "setting",
    [
        *("MAX_HOPS", "FRAGMENT_DELAY_MS", "TRUST_CENTER_ADDRESS_CACHE_SIZE"),
        *("MAX_INCOMING_TRANSFER", "EXTENDED_SECURITY", "STACK_TOKEN_WRITING"),
        *("WELL_KNOWN_KEY_REJOINS", "ADDRESS_TABLE_SIZE"),
    ],
)
async def test_a_setting_that_smart_energy_can_do_without_may_be_unknown(bench, setting, caplog):
    hub, device = await bench.pair(unknown_settings=frozenset({setting}))
    await device.radio.begin_trial()
    await device.radio.rejoin([PAN.channel], secured=True)
    await device.radio.end_trial(keep=True)
    await device.send(hub, b"served")
    assert [packet.payload for packet in hub.packets] == [b"served"]
    assert setting in caplog.text


@on("ezsp13")
@pytest.mark.parametrize(
    "setting", ["STACK_PROFILE", "TRUST_CENTER_KEY_REQUESTS", "KEY_TABLE_SIZE"]
)
async def test_a_setting_that_smart_energy_needs_is_named_when_it_is_unknown(bench, setting):
    with pytest.raises(UnsuitableRadioError, match=setting):
        await bench.end(unknown_settings=frozenset({setting})).open()
