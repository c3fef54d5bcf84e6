"""The Commissioning cluster: who may move a device, where to, and that no key comes out."""

import asyncio

from sedaemon.zcl import commissioning as wire
from sedaemon.zcl import foundation
from sedaemon.zcl.commissioning import CLUSTER
from sedaemon.zcl.foundation import Status
from tests.support.home import eventually
from tests.support.operator import command, write

KEYS = ("trust_center_master_key", "network_key", "preconfigured_link_key")
ELSEWHERE = "11:22:33:44:55:66:77:88"
RESTART = wire.RestartDevice(0, 0, 0)


async def start(home, esi=None, **settings):
    await home.start_esi(commissioning={"client": True} | (esi or {}), network={"channels": 15})
    plug = await home.join("range_extender", "plug", commissioning={"server": True}, **settings)
    await eventually(lambda: home.esi.emitted("device.discovered"))
    return home.esi, plug


async def start_as_each_others_commissioners(home):
    return await start(
        home, {"server": True, "commissioners": "00124b0000000002"}, network={"channels": [15, 20]}
    )


async def run(esi, line, status=0):
    return await command(esi, f"commissioning {line}", status)


async def test_keys_can_be_neither_read_nor_written(home):
    esi, plug = await start_as_each_others_commissioners(home)
    ids = tuple(CLUSTER.server_attributes[name].id for name in KEYS)
    for asking, asked in ((esi, plug), (plug, esi)):
        answer = await asking.request(foundation.ReadAttributes(ids), to=asked, cluster=CLUSTER)
        assert [record.status for record in answer.records] == [Status.UNSUPPORTED_ATTRIBUTE] * 3
    for name in KEYS:
        assert await write(esi, plug, CLUSTER, name, bytes(16)) is Status.UNSUPPORTED_ATTRIBUTE


async def test_an_unsafe_or_invalid_order_is_refused(home):
    esi, plug = await start_as_each_others_commissioners(home)
    assert await write(esi, plug, CLUSTER, "use_insecure_join", True) is Status.READ_ONLY
    assert await write(esi, plug, CLUSTER, "startup_control", 9) is Status.INVALID_VALUE
    assert await esi.request(RESTART, to=plug, encrypted=False) is Status.FAILURE
    assert (await esi.request(wire.RestartDevice(2, 0, 0), to=plug)).status is Status.INVALID_FIELD

    # Even its commissioner cannot move a Trust Center.
    assert await plug.read(CLUSTER, "short_address") == {"short_address": 0}
    assert await write(plug, esi, CLUSTER, "startup_control", 3) is Status.READ_ONLY
    assert (await plug.request(RESTART)).status is Status.NOT_AUTHORIZED
    assert not plug.emitted("commissioning.restarted")


async def test_sets_are_checked_and_saved_and_only_commissioners_are_obeyed(home):
    esi, plug = await start(home, network={"channels": [15, 20]})
    # The configuration's channels hold, and a refused write changes nothing.
    assert "channel_mask (INVALID_VALUE)" in await run(
        esi, "set plug --channels 11 --startup join", 1
    )
    assert "Channels 15, 20\nStartup stay" in await run(esi, "show plug")
    await run(esi, "save plug 3")
    assert ELSEWHERE in await run(esi, f"set plug --network {ELSEWHERE} --startup rejoin")
    assert "do not fit together" in await run(esi, "restart plug", 1)
    assert "no such set" in await run(esi, "restore plug 4", 1)
    await run(esi, "restore plug 3")
    assert "Startup form" in await run(esi, "set plug --startup form")
    assert (await esi.request(RESTART, to=plug)).status is Status.INCONSISTENT_STARTUP_STATE
    saves = [await esi.request(wire.SaveStartupParameters(0, n), to=plug) for n in range(9)]
    assert [each.status for each in saves] == [Status.SUCCESS] * 8 + [Status.INSUFFICIENT_SPACE]
    await run(esi, "reset plug --index 7")

    await plug.restart(commissioning={"server": True, "commissioners": ELSEWHERE})
    await asyncio.sleep(10)
    assert "not one of its commissioners" in await run(esi, "restart plug --keep", 1)
    assert await write(esi, plug, CLUSTER, "startup_control", 3) is Status.NOT_AUTHORIZED
    assert "no start-up parameter" in await run(esi, "show plug", 1)
    own = await plug.call("commissioning.show")
    assert (own["startup"], own["saved"]) == ("form", list(range(7)))
    assert "Startup stay" in await command(plug, "commissioning forget")
    assert not plug.emitted("commissioning.restarted")


async def test_a_restart_keeps_the_network_unless_it_is_to_join_another(home):
    esi, plug = await start(home)
    # An XBee cannot be told to rejoin.
    for startup, keep in (
        ("join", True),
        ("stay" if plug.node.stick.managed_network else "rejoin", False),
    ):
        await esi.call("commissioning.set", device="plug", startup=startup)
        surveys = len(plug.emitted("device.discovered"))
        await esi.call("commissioning.restart", device="plug", delay="30s", keep=keep)
        await asyncio.sleep(29)
        assert len(plug.emitted("device.discovered")) == surveys
        await asyncio.sleep(30)
        assert len(plug.emitted("device.discovered")) == surveys + 1
        assert (await esi.call("commissioning.read", device="plug"))["trust_center"] == esi.eui64
    assert len(plug.emitted("network.joined")) == 1

    # Both networks would let it in, and the first is on the channel that is searched first.
    other = await home.prepare("esi", network={"channels": 12}).start()
    network = other.node.membership.pan.extended_pan_id
    await esi.call("commissioning.set", device="plug", extended_pan_id=network, startup="join")
    await esi.call("commissioning.restart", device="plug")
    await eventually(lambda: plug.node.membership is None)
    await eventually(lambda: plug.emitted("network.trouble"), within=20 * 60, step=10)
    await home.register(plug)
    await asyncio.sleep(150)
    await plug.restart()
    await asyncio.sleep(30)
    assert plug.node.membership is None
    await other.call("device.add", eui64=plug.eui64, install_code=plug.install_code)
    await eventually(lambda: plug.node.gate.is_open(other.eui64), within=300)
    own = await plug.call("commissioning.show")
    assert (own["extended_pan_id"], own["startup"]) == (network, "stay")
    assert plug.node.directory.get(esi.eui64) is None
