"""SE 1.2a D.8, from a folder on the ESI to a file on the device."""

import asyncio
from datetime import timedelta
from pathlib import Path

import pytest

from sedaemon.eui64 import Eui64
from sedaemon.zcl import ota as wire
from sedaemon.zcl.foundation import Status
from tests.clusters.ota.images import (
    CLIENT,
    KIND,
    MAKER,
    altered,
    firmware,
    folder_of,
    reaches,
    signed,
)
from tests.support.home import eventually
from tests.support.operator import command


def contents(name, suffix=".zigbee"):
    return Path(name).with_suffix(suffix).read_bytes()


@pytest.mark.slow
async def test_200_kb_arrive_intact_across_restarts_of_both(home):
    image = signed(size=200_000, suite=2)
    esi = await home.start_esi(ota={"images": folder_of(home, new=image)})
    device = await home.join("range_extender", "plug", ota={"client": CLIENT})

    def has_passed(percent):
        return any(e.data["percent"] >= percent for e in esi.emitted("ota.progress"))

    await eventually(lambda: has_passed(40), within=600, step=2)
    await esi.stop()
    await asyncio.sleep(60)
    await esi.start()
    (upgrade,) = await esi.call("ota.status")
    assert (upgrade["state"], 100 * upgrade["offset"] // upgrade["size"]) == ("downloading", 40)
    await eventually(lambda: has_passed(70), within=900, step=2)
    await device.restart()
    assert not (home.directory / "plug" / "firmware").exists()

    ready = await reaches(device, "ready", within=900)
    assert (contents(ready["file"]), contents(ready["file"], ".bin")) == (image, firmware(200_000))
    fetched = sum(len(block.image_data) for block in device.received(wire.ImageBlockResponse))
    assert fetched < len(image) + 5000
    assert "plug 1234-0042 0x00000001 0x00000002 upgrading 100%" in await command(esi, "ota status")
    assert "Installed 0x00000002" in await command(device, "ota installed")
    await eventually(lambda: esi.emitted("ota.current"))
    assert "0x00000002 - current" in await command(esi, "ota status")


async def start_on_order(home, image):
    """Return an ESI that upgrades on order, a device, and the folder that the device fills."""
    folder = folder_of(home, new=image)
    esi = await home.start_esi(ota={"images": folder, "upgrade": "on_order"})
    out = home.directory / "out"
    device = await home.join("range_extender", "plug", ota={"client": CLIENT | {"deliver_to": out}})
    return esi, device, out


async def test_a_tampered_image_is_refused_and_its_replacement_waits_for_the_order(home):
    good = signed(size=2000)
    esi, device, _ = await start_on_order(home, altered(good, 1000))
    await eventually(lambda: esi.emitted("ota.refused"))
    assert esi.received(wire.UpgradeEndRequest)[0].status is Status.INVALID_IMAGE
    assert "is refused: it has a wrong signature" in await command(device, "ota state")
    assert "No image has been handed over" in await command(device, "ota installed", status=2)
    assert "neither fetching" in await command(esi, "ota upgrade plug", status=2)

    folder_of(home, new=good)
    await reaches(device, "waiting", within=400)
    await asyncio.sleep(5)
    assert device.received(wire.UpgradeEndResponse)[-1].upgrade_time == 0xFFFFFFFF


async def test_a_cancelled_upgrade_is_dropped_until_the_device_is_notified(home):
    esi, device, out = await start_on_order(home, signed(size=2000))
    await reaches(device, "waiting", within=400)
    await asyncio.sleep(5)
    await esi.call("ota.upgrade", device="plug", at="+1m")
    await reaches(device, "counting_down")
    assert "cancelled" in await command(esi, "ota cancel plug")
    await asyncio.sleep(70)
    await command(device, "ota check")
    await reaches(device, "idle")
    assert "plug told" in await command(esi, "ota notify")
    await reaches(device, "waiting")
    assert not out.exists()


@pytest.mark.slow
async def test_an_image_is_handed_over_at_the_ordered_time_and_not_fetched_again(home):
    good = signed(size=2000)
    esi, device, out = await start_on_order(home, good)
    await reaches(device, "waiting", within=400)
    await asyncio.sleep(5)
    assert "upgrading" in await command(esi, "ota upgrade plug --at +10m")
    await reaches(device, "counting_down")
    await device.restart()
    await asyncio.sleep(8 * 60)
    assert not out.exists()
    ready = await reaches(device, "ready", within=130)
    assert (Path(ready["file"]).parent, contents(ready["file"])) == (out, good)

    # It asks every day (D.8.2), but does not fetch again what it has handed over.
    queries, blocks = (
        len(esi.received(kind)) for kind in (wire.QueryNextImageRequest, wire.ImageBlockRequest)
    )
    await asyncio.sleep(24 * 3600)
    assert len(esi.received(wire.QueryNextImageRequest)) > queries
    assert len(esi.received(wire.ImageBlockRequest)) == blocks
    assert "State idle" in await command(device, "ota discard")
    assert not list(out.iterdir())
    assert "The OTA client is off" in await command(esi, "ota state", status=1)


async def test_an_unverified_clock_does_not_bring_a_dated_upgrade_forward(home):
    folder = folder_of(home, new=signed(size=2000))
    esi = await home.start_esi(ota={"images": folder, "upgrade": "on_order"})
    client = CLIENT | {"deliver_to": home.directory / "out"}
    device = await home.join("range_extender", "plug", ota={"client": client})
    await reaches(device, "waiting", within=400)
    await asyncio.sleep(5)
    await esi.call("ota.upgrade", device="plug", at="+12h")
    await esi.restart(clock_error=timedelta(days=1))
    answer = await device.request(esi.received(wire.UpgradeEndRequest)[-1])
    assert answer.upgrade_time == 0xFFFFFFFF


async def start_with_images(home):
    """Return the images in the ESI's folder by name, that folder, and a device with no client."""
    own = signed(9, kind=0xFFC0, destination=home_address(2))
    images = {
        "v2": signed(2),
        "v3": signed(3, hardware=(5, 6)),
        "v4": signed(4, destination=home_address(9)),
        "own": own,
        "junk": b"junk",
    }
    folder = folder_of(home, **images)
    await home.start_esi(ota={"images": folder})
    return images, folder, await home.join("range_extender")


async def offered(device, running, *hardware, kind=KIND):
    query = wire.QueryNextImageRequest(len(hardware), MAKER, kind, running, *hardware)
    answer = await device.request(query)
    return answer.file_version or answer.status


async def block(device, version, offset, size=50, **options):
    request = wire.ImageBlockRequest(0, MAKER, KIND, version, offset, size)
    return await device.request(request, **options)


async def test_what_the_server_offers_and_to_whom(home):
    _, _, device = await start_with_images(home)
    esi = home.esi
    assert "junk - - - - It is not a Zigbee OTA file." in await command(esi, "ota images")
    assert [await offered(device, 1), await offered(device, 1, 4), await offered(device, 1, 5)] == [
        2,
        2,
        3,
    ]
    assert await offered(device, 2) is await offered(device, 1, kind=7) is Status.NO_IMAGE_AVAILABLE

    for address, status in ((device.eui64, Status.SUCCESS), (esi.eui64, Status.NOT_AUTHORIZED)):
        query = wire.QuerySpecificFileRequest(address, MAKER, 0xFFC0, 0xFFFFFFFF, 2)
        assert (await device.request(query)).status is status

    # It remembers no more than eight kinds of image for one device.
    for kind in range(100, 112):
        await offered(device, 1, kind=kind)
    await esi.restart()
    assert len(await esi.call("ota.status")) == 8


async def test_the_server_gives_blocks_of_an_image_while_it_is_unchanged(home):
    images, folder, device = await start_with_images(home)
    esi = home.esi
    await offered(device, 1)
    assert await block(device, 2, 0, encrypted=False) is Status.FAILURE
    assert (await block(device, 2, 10)).image_data == images["v2"][10:60]
    assert (await block(device, 2, len(images["v2"]) - 3)).image_data == images["v2"][-3:]
    assert await block(device, 2, len(images["v2"])) is Status.MALFORMED_COMMAND
    assert await block(device, 4, 0) is await block(device, 8, 0) is Status.NO_IMAGE_AVAILABLE
    # A device that takes only the default 128 octets (5.3.8).
    await esi.node.directory.update(device.eui64, max_transfer=128)
    assert len((await block(device, 2, 0, 255)).to_bytes()) == 128 - 3
    page = wire.ImagePageRequest(0, MAKER, KIND, 2, 0, 50, 200, 10)
    assert await device.request(page) is Status.UNSUP_CLUSTER_COMMAND

    folder_of(home, v2=signed(2, size=301))
    assert (await block(device, 2, 50)).status is Status.ABORT
    (folder / "v2").unlink()
    assert await device.request(wire.UpgradeEndRequest(0, MAKER, KIND, 2)) is Status.ABORT


def home_address(number):
    return Eui64(f"00124b00000000{number:02x}")
