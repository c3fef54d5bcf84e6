"""The client before a server that is not ours."""

import asyncio

from sedaemon.network.cluster import Server, handles
from sedaemon.network.device import Peer
from sedaemon.zcl import ota as wire
from sedaemon.zcl.command import TO_SERVER
from sedaemon.zcl.foundation import Status
from tests.clusters.ota.images import (
    CLIENT,
    KIND,
    MAKER,
    SIGNER,
    authority,
    folder_of,
    reaches,
    signed,
)
from tests.support.home import eventually

WAIT = 0x97


class Scripted(Server):
    """Offers its image as any version, in blocks of 40, with times in UTC."""

    definition = wire.CLUSTER
    image, version = b"", 0

    def __init__(self, node):
        super().__init__(node)
        self.next_answers, self.asked_at = [], []

    @handles(wire.QueryNextImageRequest)
    def query(self, _request):
        return wire.QueryNextImageResponse(0, MAKER, KIND, self.version, len(self.image))

    @handles(wire.ImageBlockRequest)
    def block(self, request):
        self.asked_at.append(asyncio.get_running_loop().time())
        if self.next_answers:
            return self.next_answers.pop(0)
        data = self.image[request.file_offset :][:40]
        return wire.ImageBlockResponse(0, MAKER, KIND, self.version, request.file_offset, data)

    @handles(wire.UpgradeEndRequest)
    def end(self, request):
        if request.status is not Status.SUCCESS:
            return Status.SUCCESS
        return wire.UpgradeEndResponse(0xFFFF, 0xFFFF, 0xFFFFFFFF, 800_000_000, 800_000_100)


async def start(home):
    """Return a device with version 5, its client's settings, and the server put in its ESI."""
    esi = await home.start_esi(ota={"images": folder_of(home)})
    ca = home.directory / "maker.txt"
    ca.write_text(f"CA Public Key: {authority(2, 'MAKER').public_key.hex()}")
    settings = CLIENT | {"version": 5, "hardware_version": 3, "authorities": ca}
    device = await home.join("range_extender", suites=[1], ota={"client": settings})
    server = Scripted(esi.node)
    await asyncio.sleep(5)
    server.endpoints.append(1)
    esi.node.endpoints[1].clusters[wire.CLUSTER.id, TO_SERVER] = server
    return device, settings, server


async def test_the_servers_word_about_an_image_counts_for_nothing(home):
    device, _, server = await start(home)
    esi = home.esi
    maker = authority(2, "MAKER").issue(SIGNER)

    async def problem_with(image, version, *answers):
        server.image, server.version, server.next_answers = image, version, list(answers)
        await device.call("ota.check")
        await asyncio.sleep(8)
        return (await device.call("ota.state"))["problem"]

    old, new = signed(4, 9, credentials=maker), signed(6, 9, credentials=maker)
    assert "no upgrade" in await problem_with(old, 4)
    assert "is really image 1234-0042-00000004" in await problem_with(old, 6)
    assert "is really image" in await problem_with(new + b"more", 6)
    assert "no CA is known" in await problem_with(signed(6, 9, suite=1), 6)
    assert "other hardware" in await problem_with(signed(6, 9, 2, maker, hardware=(4, 9)), 6)
    assert f"is for {SIGNER}" in await problem_with(signed(6, 9, 2, maker, destination=SIGNER), 6)
    assert "image of 16,777,217 bytes" in await problem_with(bytes(2**24 + 1), 6)
    assert "withdrawn" in await problem_with(new, 6, wire.ImageBlockResponse(Status.ABORT))
    misplaced = wire.ImageBlockResponse(0, MAKER, KIND, 6, 40, new[40:80])
    assert "not send the block" in await problem_with(new, 6, misplaced)
    # An order for an image that has not been checked is of no effect.
    early = wire.UpgradeEndResponse(MAKER, KIND, 6, 0, 0)
    assert await esi.request(early, to=device) is Status.NO_IMAGE_AVAILABLE
    assert not device.emitted("ota.ready")
    # It tries again by itself, and the image is good when its blocks come as they should.
    await reaches(device, "counting_down")


async def test_its_own_server_sets_the_pace_and_no_other_is_heard(home):
    device, settings, server = await start(home)
    esi = home.esi
    server.image = signed(6, 9, credentials=authority(2, "MAKER").issue(SIGNER))
    server.version = 6
    wait = wire.ImageBlockResponse(WAIT, current_time=50, request_time=80, minimum_block_period=900)
    server.next_answers = [wait]
    await device.call("ota.check")
    await reaches(device, "counting_down")
    first, second, third, *_ = server.asked_at
    assert (round(second - first), round(third - second)) == (30, 1)
    values = await server.read(Peer(device.eui64, 1), ["image_upgrade_status", "upgrade_server_id"])
    assert values == {"image_upgrade_status": 4, "upgrade_server_id": esi.eui64}
    await asyncio.sleep(90)
    assert not device.emitted("ota.ready")
    await eventually(lambda: device.emitted("ota.ready"), within=15)

    await device.restart(ota={"client": settings | {"servers": SIGNER, "version": 6}})
    await asyncio.sleep(10)
    assert await esi.request(wire.ImageNotify(0, 100), to=device) is Status.NOT_AUTHORIZED
    state = await device.call("ota.state")
    assert (state["state"], state["installed"], state["server"]) == ("idle", 6, None)
