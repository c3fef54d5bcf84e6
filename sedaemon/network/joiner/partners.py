"""Asks the Trust Center for a link key with each configured partner or ESI (SE 1.2a 5.4.7.4).

The Trust Center may also send one unasked, so for these keys the directory follows the stick: each
that the stick holds is stored, and authorizes its device.
"""

import asyncio
import logging

from sedaemon.eui64 import Eui64
from sedaemon.network.device import Device, State
from sedaemon.network.key_establishment import KeyEstablishmentClient
from sedaemon.network.node import Node
from sedaemon.network.peer_events import PeerEvent
from sedaemon.network.zdo import client as zdo_client
from sedaemon.network.zdo.messages import NwkAddressRequest, ZdoStatus
from sedaemon.radio.protocol import DeliveryError, RadioError, RadioLostError
from sedaemon.tasks import Backoff, race, wait_for_event

log = logging.getLogger(__name__)

KEY_SECONDS = 5
ADDRESS_SECONDS = 3
RETRY_SECONDS = 30, 3600


class Partners:
    """Asks for a link key with each configured partner, and adopts those that the stick gets."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._key_arrived = asyncio.Event()
        self._retry = asyncio.Event()

    def key_arrived(self) -> None:
        self._key_arrived.set()

    def announced(self, eui64: Eui64) -> None:
        if eui64 in self._wanted():
            self._retry.set()

    async def run(self) -> None:
        """Obtain and adopt partner keys until cancelled. It runs while we are authorized."""
        if not (self._node.stick and self._node.stick.has_partner_keys):
            await asyncio.Event().wait()
        await self._adopt_keys()
        await race(self._follow_stick(), self._obtain_wanted())

    def _wanted(self) -> list[Eui64]:
        node = self._node
        network = self._node.config.network
        ours = (node.trust_center, node.stick and node.stick.eui64)
        return [eui64 for eui64 in (*network.esis, *network.partners) if eui64 not in ours]

    async def _follow_stick(self) -> None:
        while await wait_for_event(self._key_arrived, None):
            await self._adopt_keys()

    async def _adopt_keys(self) -> None:
        node = self._node
        now = self._node.clock.zigbee_now()
        for eui64, key in (await node.radio.link_keys()).items():
            if eui64 == node.trust_center:
                continue
            known = node.directory.get(eui64)
            if known is None:
                await node.directory.add(Device(eui64, State.REGISTERED, now))
            if known is None or known.negotiated_key != key:
                await node.directory.update(
                    eui64, state=State.AUTHORIZED, negotiated_key=key, authorized_at=now
                )
                node.audit.record("device.partner", f"Received a link key for {eui64}.", eui64)
                node.peer_events.send(eui64, PeerEvent.RETURNED)
            if not node.gate.is_open(eui64):
                await node.keyring.install(eui64)

    async def _obtain_wanted(self) -> None:
        pauses = Backoff(*RETRY_SECONDS)
        while True:
            lacking = [eui64 for eui64 in self._wanted() if not self._node.gate.is_open(eui64)]
            for eui64 in lacking:
                try:
                    with self._node.polling.awake():
                        await self._obtain(eui64)
                except RadioLostError:
                    raise
                except RadioError as error:
                    self._node.directory.observe(eui64, problem=str(error))
                    log.debug("No link key for %s yet. %s", eui64, error)
            if not lacking:
                pauses.reset()
            await wait_for_event(self._retry, pauses.next() if lacking else None)

    async def _obtain(self, eui64: Eui64) -> None:
        node = self._node
        client = self._node.one(KeyEstablishmentClient)
        if node.directory.get(eui64) is None:
            await node.directory.add(Device(eui64, State.REGISTERED, node.clock.zigbee_now()))
        await zdo_client.broadcast(node, NwkAddressRequest(eui64))
        await asyncio.sleep(ADDRESS_SECONDS)
        remote = zdo_client.RemoteZdo(node, eui64)
        cluster = client.definition.id
        endpoints = await remote.endpoints_serving(cluster)
        if not endpoints or (
            await remote.bind(endpoints[0], cluster, client.endpoints[0]) is not ZdoStatus.SUCCESS
        ):
            raise DeliveryError("It does not want a link key with us.")
        await node.radio.request_partner_key(eui64)
        await asyncio.sleep(KEY_SECONDS)
        if not node.gate.is_open(eui64):
            raise DeliveryError("The Trust Center has not granted a link key.")
        node.directory.observe(eui64, problem=None)
