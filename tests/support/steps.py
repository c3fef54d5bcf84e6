"""What the tests of a network's life do again and again."""

import asyncio
import functools
from collections import defaultdict
from unittest import mock

import pytest

from sedaemon.crypto.credentials import load_credentials
from sedaemon.network.key_establishment import KeyEstablishmentClient, KeyEstablishmentServer
from sedaemon.radio.ezsp import keys
from sedaemon.sim import Quirks
from sedaemon.sim.stack.ccm import Envelope
from sedaemon.sim.stack.frames import MacFrame, MacKind, NwkFrame
from tests.support.home import eventually

MINUTE, HOUR, DAY = 60, 3600, 86_400

both_firmwares = pytest.mark.parametrize("firmware", ["ezsp13", "ezsp19"])


def prepare(home, role="range_extender", quirks=None, suites=(1,), **settings):
    """The role and suite that cost least. Keywords that are no member's go under `network`."""
    own = ("firmware", "keys", "state_dir", "install_code", "credentials", "name")
    member = {key: settings.pop(key) for key in own if key in settings}
    if settings.get("node_type") and role == "range_extender":
        role = "load_control"
    return home.prepare(
        role, quirks=Quirks(**quirks or {}), suites=suites, network=settings, **member
    )


def prepare_with_factory_certificate(home, role="range_extender", suites=(1, 2), **settings):
    """A stick with the CBKE library, under a configuration that names no credentials."""

    def add_stick(add, *arguments, eui64, **options):
        held = [load_credentials(path) for path in home.credentials(eui64, suites)]
        return add(*arguments, eui64=eui64, **options | {"credentials": held})

    with mock.patch.object(home.sim, "add_stick", functools.partial(add_stick, home.sim.add_stick)):
        return prepare(home, role, firmware="ezsp13-cbke", credentials=[], **settings)


async def start_esi(home, member=None, **settings):
    home.esi = member or prepare(home, "esi", **settings)
    return await home.esi.start()


async def join(home, member=None, near=None, **settings):
    if home.esi is None:
        await start_esi(home)
    member = member or prepare(home, **settings)
    member.stick.place_near(near and near.stick)
    await home.register(member)
    await member.start()
    await eventually(lambda: member.emitted("device.discovered"), within=600)
    return member


async def talks(member, other):
    """Whether an encrypted request is answered."""
    return await member.cluster(KeyEstablishmentClient).check_key(other.eui64)


def speak_cbke_by_hand(member):
    """Its client would end an exchange that it has not begun."""
    member.cluster(KeyEstablishmentClient)._is_stray = lambda *_: False


def refuse_every_exchange(monkeypatch, wait_time):
    monkeypatch.setattr(KeyEstablishmentServer, "_obstacle", lambda *_: wait_time)


async def is_served(member):
    """Up, and in touch with the present Trust Center under a key that both have authorized."""
    esi = member.home.esi
    return (
        member.daemon.site.supervisor.trouble is None
        and member.node.trust_center == esi.eui64
        and esi.node.gate.is_open(member.eui64)
        and await talks(member, esi)
    )


async def served(member, within=120):
    await eventually(lambda: is_served(member), within, step=max(2, within / 60))


async def listed(esi, member):
    return next((d for d in await esi.call("device.list") if d["eui64"] == member.eui64), None)


async def network_key_number(member):
    info = await keys.network_key_info(member.node.radio.session.link)
    return info.network_key_sequence_number


async def change_network_key(esi):
    before = len(esi.emitted("network.key_changed"))
    await esi.call("network.rotate_key")
    await eventually(lambda: len(esi.emitted("network.key_changed")) > before, step=5)


async def power_off(member):
    await member.stop()
    member.stick.unplug()


async def power_on(member, **settings):
    member.stick.plug()
    await member.start(**settings)


def now():
    return asyncio.get_running_loop().time()


def pull_stick_at(receiver, kind, victim, seconds=0.5):
    """Unplug `victim` for a while, once, as `receiver` gets a command. Returns a list of when."""
    pulled = []

    def tap(_packet):
        if not pulled and receiver.received(kind):
            pulled.append(now())
            victim.stick.unplug()
            asyncio.get_running_loop().call_later(seconds, victim.stick.plug)

    receiver.node.frame_received.connect(tap)
    return pulled


def watch_counters(home):
    """The NWK frame counters on the air, by sender, without the MAC's repeats."""
    counters = defaultdict(list)

    def tap(_channel, octets):
        mac = MacFrame.decode(octets)
        if mac.kind == MacKind.DATA and (frame := NwkFrame.decode(mac.payload)).secured:
            envelope = Envelope.decode(frame.payload)
            if counters[envelope.sender][-1:] != [envelope.counter]:
                counters[envelope.sender].append(envelope.counter)

    home.sim.air.taps.append(tap)
    return counters
