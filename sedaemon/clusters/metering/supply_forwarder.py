"""Runs the task that sends Change Supply to the joined meter that has the contactor.

No frame is kept for a meter that is away or asleep. When it can be reached, the prepayment account
decides again whether to cut, and the meter is sent the status that is right at that moment.
The task also sends Supply Status Response to a device whose Change Supply asked for one, once the
change is made. It does that for a supply without a joined meter too.
"""

import asyncio
import contextlib
import logging
from collections.abc import Callable
from functools import partial

from sedaemon.clusters.metering.client import MeteringClient
from sedaemon.clusters.metering.registry import MeterRegistry
from sedaemon.clusters.metering.supply import Supply, SupplyChange, SupplyState
from sedaemon.clusters.price import ServerPrices
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import ClusterSide, Server
from sedaemon.network.device import Origin, Peer
from sedaemon.network.messenger import NoReplyError
from sedaemon.radio.protocol import DeliveryError, RadioError
from sedaemon.store import Transaction
from sedaemon.tariffs.plan import Commodity
from sedaemon.tasks import Backoff, run_repeatedly
from sedaemon.zcl import metering as wire
from sedaemon.zcl.command import Command
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.types import NOW

RETRY_SECONDS = 5, 300
_TAKEN = (Status.SUCCESS, Status.NOTIFICATION_PENDING)
_WORTH_RETRYING = (Status.FAILURE, Status.INSUFFICIENT_SPACE)


class ChangeSupplyForwarder:
    """The task that brings a joined meter in line with a supply, and answers Change Supply."""

    def __init__(
        self,
        server: Server,
        commodity: Commodity,
        supply: Supply,
        meters: MeterRegistry,
        client: MeteringClient | None,
    ) -> None:
        self._commodity = commodity
        self._source = server.node.config.metering.of(commodity).source
        self._supply = supply
        self._meters = meters
        self._client = client
        self._server = server
        self._node = server.node
        self.wake = asyncio.Event()
        self._review_hooks: list[Callable[[Transaction], object]] = []
        # The client on the meter's mirror, from when the meter has asked for its order there.
        self._mirror: ClusterSide | None = None

    def add_review_hook(self, hook: Callable[[Transaction], object]) -> None:
        """Have a hold brought up to date, in each transaction that decides what to send."""
        self._review_hooks.append(hook)

    async def run(self) -> None:
        await run_repeatedly(self._step, self.wake, Backoff(*RETRY_SECONDS), RadioError)

    async def _step(self) -> float | None:
        state = await self._node.store.transaction(self._supply.state)
        mirror = self._mirror
        self._mirror = None
        if self._source and state.needs_relaying:
            if await self._reach_meter(state, mirror):
                return 0
        elif state.unacknowledged:
            await self._acknowledge(state.unacknowledged, state)
        return None

    def meter(self, transaction: Transaction) -> Peer | None:
        """Return the joined meter, once it has been heard."""
        meter = self._meters.get(transaction, self._commodity)
        source = self._source
        if source is None or meter.eui64 != source or not meter.endpoint:
            return None
        return Peer(source, meter.endpoint)

    async def has_change_for(self, meter: Peer) -> bool:
        def is_due(transaction: Transaction) -> bool:
            return (
                self.meter(transaction) == meter and self._supply.state(transaction).needs_relaying
            )

        return await self._node.store.transaction(is_due)

    def review(self, transaction: Transaction) -> None:
        """Work out what the supply should be at this moment."""
        self._supply.catch_up(transaction)
        for hook in self._review_hooks:
            hook(transaction)

    def deliver_through(self, mirror: ClusterSide) -> None:
        """Tell the meter at once, from its mirror's endpoint, because it is awake (D.3.4.4.3)."""
        self._mirror = mirror
        self.wake.set()

    async def _reach_meter(self, state: SupplyState, mirror: ClusterSide | None) -> bool:
        """Bring the meter in line with the supply. Return False if it has to wake first."""
        direct = self._client
        meter = await self._node.store.transaction(self.meter)
        if meter is None or direct is None:
            raise DeliveryError(f"The {self._commodity} meter has not been heard yet.")
        if mirror is None and direct.wakes_for_commands(meter):
            return False
        client = mirror or direct
        # A meter that has asked its mirror is there, and may go back to sleep without a reply.
        # Any other must answer, because a radio may acknowledge frames while its host is down.
        silence = (NoReplyError,) if mirror else ()
        reported = None
        # Asking also shows that the meter is there, so no cut is in doubt while it is away.
        if state.cut == "unconfirmed" or (state.cut and mirror is None):
            with contextlib.suppress(*silence):
                reported = (await client.read(meter, ["supply_status"])).get("supply_status")
        if change := await self._node.store.transaction(partial(self._decide, state, reported)):
            sent, command = change
            answer: Command | Status = Status.SUCCESS
            with contextlib.suppress(*silence):
                answer = await client.request(meter, command)
            if answer in _WORTH_RETRYING:
                raise DeliveryError(f"The {self._commodity} meter could not take the order.")
            await self._node.store.transaction(partial(self._note_answer, sent, answer))
        return True

    def _decide(
        self, asked: SupplyState, reported: int | None, transaction: Transaction
    ) -> tuple[SupplyState, wire.ChangeSupply] | None:
        """Return what to send, if anything. `reported` is the answer about the cut in `asked`."""
        if asked.cut:
            self._supply.resolve_cut(transaction, reported)
        self.review(transaction)
        state = self._supply.note_sending(transaction)
        if not (state.has_unrelayed_order or (state.holds and state.cut)):
            return None
        prices = ServerPrices(self._node, self._commodity, transaction)
        command = wire.ChangeSupply(
            provider_id=prices.provider(transaction.now),
            issuer_event_id=transaction.next_id(transaction.now),
            request_date_time=max(transaction.now, 0),
            implementation_date_time=NOW,
            proposed_supply_status=state.status,
            supply_control_bits=wire.SupplyControl(0),
        )
        return state, command

    def _note_answer(
        self, sent: SupplyState, answer: Command | Status, transaction: Transaction
    ) -> None:
        self._supply.note_sent(transaction, sent)
        if isinstance(answer, Status) and answer not in _TAKEN:
            self._supply.update_state(transaction, unacknowledged=None)
            meter = self._meters.label(self._meters.get(transaction, self._commodity))
            text = f"{meter} refused to change the supply: {answer.name}."
            transaction.emit("supply.refused", text, logging.WARNING, commodity=self._commodity)

    async def _acknowledge(self, change: SupplyChange, state: SupplyState) -> None:
        if change.asker and self._node.directory.get(eui64 := Eui64(change.asker[0])):
            origin = Origin(Peer(eui64, change.asker[1]), change.asker[2], encrypted=True)
            await self._server.reply(origin, change.response(state.status))
        await self._node.store.transaction(partial(self._forget, change))

    def _forget(self, change: SupplyChange, transaction: Transaction) -> None:
        if self._supply.state(transaction).unacknowledged == change:
            self._supply.update_state(transaction, unacknowledged=None)
