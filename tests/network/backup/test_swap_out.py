"""A Trust Center is replaced (SE 1.2a 5.4.2.2.3)."""

import asyncio
import shutil

import pytest

from sedaemon.config import Config
from sedaemon.errors import InputError, SedaemonError
from sedaemon.network.backup import files
from sedaemon.network.backup.document import Backup
from sedaemon.network.backup.restore import restore
from sedaemon.radio.factory import opened
from sedaemon.store import StoredValue
from sedaemon.zcl.key_establishment import ConfirmKeyDataRequest
from sedaemon.zcl.messaging import DisplayMessage, GetLastMessage
from tests.support import steps
from tests.support.home import eventually
from tests.support.steps import HOUR, MINUTE, join, prepare, served, start_esi


def config_of(member):
    return Config.model_validate(member.settings)


def kept_backup(member):
    return files.kept_path(config_of(member))


async def restore_onto(member, path, **options):
    return await restore(config_of(member), path, clock=member.home.clock, **options)


async def swap_out(home, path=None, **settings):
    """A new stick on a new host, which has nothing but the backup."""
    old, new = home.esi, prepare(home, "esi", **settings)
    await steps.power_off(old)
    await restore_onto(new, path or kept_backup(old))
    return await start_esi(home, new)


async def network_of(member):
    async with opened(config_of(member).radio) as (radio, _):
        return await radio.resume(), await radio.link_keys()


@pytest.mark.slow
async def test_twelve_devices_return_after_a_swap_out(home):
    await start_esi(home)
    devices = []
    for number in range(12):
        quirks = {"tries_hashed_key": number % 4, "trust_center_key_applies_at_once": number % 3}
        firmware, node_type = ("ezsp13", "ezsp19")[number % 2], "sleepy" if number > 9 else None
        devices.append(prepare(home, firmware=firmware, quirks=quirks, node_type=node_type))
    await asyncio.gather(*(join(home, device) for device in devices[:10]))
    await asyncio.gather(*(join(home, child, devices[n]) for n, child in enumerate(devices[10:])))
    before, old_keys = home.esi.node.membership.pan, await home.esi.node.radio.link_keys()
    text = kept_backup(home.esi).read_text()
    assert not any(key.hex() in text for key in old_keys.values())

    esi = await swap_out(home)
    after = esi.node.membership.pan
    assert after.extended_pan_id == before.extended_pan_id
    assert after.pan_id != before.pan_id
    assert (await esi.call("status"))["devices"] == {"stale": 12}
    await eventually(lambda: len(esi.emitted("device.authorized")) == 12, HOUR, step=MINUTE)
    for device in devices:
        await served(device)
        assert [entry["eui64"] for entry in await device.call("device.list")] == [esi.eui64]
        assert (await steps.listed(esi, device))["name"] == device.name
    assert not esi.emitted("network.joining")
    assert not set(old_keys.values()) & set((await esi.node.radio.link_keys()).values())


async def test_the_hash_of_a_key_carries_no_data(home, monkeypatch):
    device = await join(home)
    await steps.power_off(device)
    monkeypatch.setattr("sedaemon.network.trust_center.link_keys.GRACE_SECONDS", HOUR)
    esi = await swap_out(home)
    monkeypatch.setattr("sedaemon.network.joiner.Joiner.run", lambda _self: asyncio.Event().wait())
    await steps.power_on(device)
    await device.daemon.site.network_role._recovery._rejoin(esi.node.membership.pan.channel, False)
    device.node.gate.open(esi.eui64)
    assert (await esi.node.radio.link_keys())[device.eui64] == (
        await device.node.radio.trust_center_key()
    )
    assert not await steps.talks(device, esi)
    assert not any(packet.encrypted for packet, _, _ in esi.frames)


@pytest.mark.parametrize("tries_hash", [True, False])
async def test_a_device_leaves_a_replacement_that_has_only_the_backup(home, tries_hash):
    device = await join(home, quirks={"tries_hashed_key": tries_hash})
    genuine, key = home.esi, await device.node.radio.trust_center_key()
    backup = Backup.read(kept_backup(genuine)).model_copy(update={"issuers": ()})
    files.write(path := home.directory / "copied.yaml", backup)
    other = prepare(home, "esi")
    other.settings["credentials"] = home.credentials(other.eui64, (1,), ca="OTHER")
    await steps.power_off(genuine)
    await restore_onto(other, path)
    await other.start()
    await device.call("network.join")
    await eventually(lambda: other.emitted("device.key_failed"), step=5)
    await asyncio.sleep(40)
    assert device.node.trust_center == genuine.eui64
    assert await device.node.radio.trust_center_key() == key
    await steps.power_on(genuine)
    await served(device)
    assert len(device.emitted("device.authorized")) == 1


@pytest.mark.parametrize("tries_hash", [True, False])
async def test_a_device_that_loses_power_while_it_follows_still_returns(home, tries_hash):
    device = await join(home, quirks={"tries_hashed_key": tries_hash})
    esi = await swap_out(home)
    pulled = steps.pull_stick_at(esi, ConfirmKeyDataRequest, device)
    await device.call("network.join")
    await eventually(lambda: pulled, step=2)
    await served(device, within=10 * MINUTE)


async def test_a_device_that_was_off_for_two_swap_outs_returns(home):
    device = await join(home)
    await steps.power_off(device)
    await swap_out(home)
    await asyncio.sleep(1)
    await swap_out(home)
    await steps.power_on(device)
    await served(device)
    assert device.emitted("network.swapped")


async def test_sticks_with_the_cbke_library_swap_out_and_follow(home):
    await start_esi(home, firmware="ezsp13-cbke")
    devices = [
        await join(home, firmware="ezsp13-cbke", quirks={"tries_hashed_key": tries})
        for tries in (True, False)
    ]
    await swap_out(home, firmware="ezsp13-cbke")
    for device in devices:
        await device.call("network.join")
    for device in devices:
        await served(device)


async def test_a_dead_stick_is_replaced_and_the_state_stays(home):
    display, removed = await join(home, role="display"), await join(home)
    old = home.esi
    shutil.copy(kept_backup(old), earlier := home.directory / "earlier.yaml")
    await old.call("message.send", text="Still here")
    await old.call("device.remove", device=removed.name)
    await eventually(lambda: display.received(DisplayMessage))
    await steps.power_off(old)
    await steps.power_off(removed)

    new = prepare(home, "esi", state_dir=old.settings["state_dir"])
    with pytest.raises(SedaemonError, match=f"belongs to {old.eui64}.*sedaemon restore"):
        await new.start()
    own_credentials = new.settings["credentials"]
    for credentials, message in (
        (old.settings["credentials"], f"is for {old.eui64}, but the stick is {new.eui64}"),
        (home.credentials(new.eui64, (1,), ca="OTHER"), "from the CA TESTHOME"),
    ):
        new.settings["credentials"] = credentials
        with pytest.raises(InputError, match=message):
            await restore_onto(new, None)
    new.settings["credentials"] = own_credentials
    outcome = await restore_onto(new, earlier)
    assert (outcome.devices, outcome.resumes) == (1, False)
    assert "newer" in outcome.notes[0]
    await start_esi(home, new)
    await display.call("network.join")
    await served(display)
    assert (await display.request(GetLastMessage())).message == "Still here"


async def test_a_stick_that_holds_another_network_or_is_too_small_is_left_unchanged(home):
    device, _ = await join(home), await join(home)
    await home.register(waiting := prepare(home))
    old, neighbour = home.esi, prepare(home, "esi")
    await neighbour.start()
    await neighbour.stop()
    await steps.power_off(old)
    with pytest.raises(SedaemonError, match="key table holds 1"):
        await restore_onto(prepare(home, "esi", keys=1), kept_backup(old))

    neighbour.settings["state_dir"] = home.directory / "blank"
    before = await network_of(neighbour)
    with pytest.raises(SedaemonError, match=r"holds another network.*--erase"):
        await restore_onto(neighbour, kept_backup(old))
    assert await network_of(neighbour) == before
    outcome = await restore_onto(neighbour, kept_backup(old), erase=True)
    assert outcome.notes == [f"These had no key yet, and need `device add` again: {waiting.name}."]
    await start_esi(home, neighbour)
    await device.call("network.join")
    await served(device)


@pytest.mark.slow
@pytest.mark.parametrize("whole_state", [False, True])
async def test_a_lost_disk_is_restored_around_the_stick(home, whole_state):
    stays, renewed, removed = [await join(home) for _ in range(3)]
    esi, path = home.esi, home.directory / "saved"
    await esi.call("message.send", text="Kept")
    if whole_state:
        files.write_state(config_of(esi), path)
    else:
        shutil.copy(kept_backup(esi), path)
    await esi.call("device.rekey", device=renewed.name)
    await esi.call("device.remove", device=removed.name)
    added = await join(home)
    await steps.power_off(removed)
    pan = esi.node.membership.pan
    await eventually(lambda: esi.emitted("network.key_changed"), step=5)
    await esi.stop()
    shutil.rmtree(esi.settings["state_dir"])

    outcome = await restore_onto(esi, path)
    assert (outcome.resumes, outcome.devices) == (True, 3)
    await esi.start()
    assert esi.node.membership.pan == pan
    assert await steps.is_served(stays)
    assert len(stays.emitted("device.authorized")) == 1
    for device in (renewed, added):
        await device.call("network.join")
        await served(device)
    # The backup does not vouch for their keys, so they have had to prove themselves again.
    assert [len(each.emitted("device.authorized")) for each in (renewed, added)] == [3, 2]
    assert len(await esi.call("message.list")) == whole_state


async def test_a_stick_that_has_lost_its_network_is_restored_and_its_counters_go_on(home):
    counters = steps.watch_counters(home)
    device = await join(home, quirks={"tries_hashed_key": False})
    esi = home.esi
    await esi.stop()
    async with opened(config_of(esi).radio) as (radio, _):
        await radio.resume()
        await radio.leave()
    with pytest.raises(SedaemonError, match="sedaemon restore"):
        await esi.start()
    await restore_onto(esi, None)
    await esi.start()
    await device.call("network.join")
    await served(device)
    assert all(seen == sorted(set(seen)) for seen in counters.values())


async def test_the_backup_follows_every_change_and_never_overwrites_another_networks(home):
    path = home.directory / "elsewhere" / "backup.yaml"
    esi = await start_esi(home, backup_file=path)
    device = await join(home)
    assert any("out of date" in note for note in (await esi.call("status"))["notes"])
    path.parent.mkdir()
    await eventually(path.exists, within=6 * MINUTE, step=30)
    assert path.stat().st_mode & 0o777 == 0o600
    first = Backup.read(path).devices[0].hashed_key
    await esi.call("device.rekey", device=device.name)
    await served(device)
    await esi.call("device.rename", device=device.name, name="null: é # 'x'")
    await asyncio.sleep(1)
    [entry] = Backup.read(path).devices
    assert (entry.name, entry.hashed_key != first) == ("null: é # 'x'", True)
    assert Backup.model_validate(await esi.call("backup")).says_the_same(Backup.read(path))

    # The service starts by itself on a new host, before anybody has run `restore`.
    await steps.power_off(esi)
    new = await prepare(home, "esi", backup_file=path).start()
    await eventually(lambda: new.emitted("backup.set_aside"))
    await new.stop()
    assert (await restore_onto(new, path.with_name("backup.yaml.old1"))).devices == 1


async def test_a_devices_whole_state_moves_to_a_new_stick(home):
    device = await join(home, role="display")
    reading = StoredValue("reading", int)
    await device.node.store.put(reading, 42)
    files.write_state(config_of(device), path := home.directory / "copy.db")
    await steps.power_off(device)
    new = prepare(home, "display")
    with pytest.raises(InputError, match="not the state of a Trust Center"):
        await restore_onto(prepare(home, "esi"), path)
    assert not (await restore_onto(new, path)).resumes
    await join(home, new)
    assert await new.node.store.get(reading) == 42
