"""Carries out the operator's changes of supply, here or on another device (SE 1.2a D.3.4.6).

A served meter's change is stored, and may be delayed. Another meter is sent a command, which waits
on its mirror if it sleeps. `announced` is the id of the supplier that Device Management has
announced to a joined device, which has no prices of its own to name one. It is None on an ESI.
"""

from functools import partial
from typing import cast

from sedaemon.clusters.metering.client import MeteringClient
from sedaemon.clusters.metering.server import MeteringServer
from sedaemon.clusters.metering.supply import OFF, ON, SupplyChange, cut_notice
from sedaemon.clusters.price import ServerPrices
from sedaemon.errors import InputError, SedaemonError
from sedaemon.network.device import Peer
from sedaemon.network.node import Node
from sedaemon.store import Transaction
from sedaemon.store.consequences import current_consequences
from sedaemon.tariffs.plan import Commodity
from sedaemon.zcl import metering as wire
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.types import CANCEL, NOW

_CAUSE = "ordered by the operator"
_REFUSALS = {
    Status.UNSUP_CLUSTER_COMMAND: "it has no contactor",
    Status.NOT_AUTHORIZED: "that is not allowed to this device, or in the supply's state",
}


def require_contactor(server: MeteringServer) -> None:
    """Raise InputError unless the supply of a served meter can be switched."""
    if not server.supply.switchable:
        raise InputError(
            f"The {server.commodity} supply cannot be switched. "
            f"If it can, set metering.{server.commodity}.contactor to true."
        )


def change_served_supply(
    transaction: Transaction,
    server: MeteringServer,
    status: wire.SupplyStatus,
    at: int,
    typed_time: str | None,
    announced: int | None,
) -> None:
    """Change a served meter's supply at a time or NOW. `typed_time` is `at` as it was typed."""
    provider_id, event_id = _new_ids(server.node, server.commodity, announced, transaction)
    change = SupplyChange(provider_id=provider_id, event_id=event_id, at=at, status=status)
    result = server.supply.change(transaction, change, _CAUSE)
    if result is Status.INVALID_VALUE:
        raise InputError("That time has passed.")
    if result is not Status.SUCCESS:
        holds = server.supply.state(transaction).holds
        raise SedaemonError(f"The supply is held off by: {', '.join(holds)}.")
    if typed_time and at != NOW:
        typed_times = server.supply_timer.typed_times
        transaction.after_commit(partial(typed_times.note, event_id, typed_time, transaction.now))


def cancel_delayed_change(transaction: Transaction, server: MeteringServer) -> None:
    """Drop the change of a served meter's supply that waits for its time."""
    pending = server.supply.state(transaction).pending
    if pending is None:
        raise InputError("No change of supply is pending.")
    server.supply.change(transaction, pending.model_copy(update={"at": CANCEL}), "the operator")


async def change_remote_supply(
    client: MeteringClient,
    meter: Peer,
    commodity: str | None,
    status: wire.SupplyStatus,
    announced: int | None,
) -> bool:
    """Change the supply of another device's meter. Return whether the command waits on a mirror."""
    node = client.node
    consequences = current_consequences()
    notices = [] if status is ON else [cut_notice(commodity or "meter's", _CAUSE)]
    consequences.check(notices)
    command: wire.ChangeSupply | wire.LocalChangeSupply = wire.LocalChangeSupply(status)
    if node.config.role == "esi" or status is OFF:
        new_ids = partial(_new_ids, node, supplied_commodity(node, commodity), announced)
        provider_id, event_id = await node.store.transaction(new_ids)
        command = wire.ChangeSupply(
            provider_id=provider_id,
            issuer_event_id=event_id,
            request_date_time=max(node.clock.zigbee_now(), 0),
            implementation_date_time=NOW,
            proposed_supply_status=status,
            supply_control_bits=wire.SupplyControl(0),
        )
    answer = await client.send_or_buffer(meter, command)
    if isinstance(answer, Status) and answer not in (Status.SUCCESS, Status.NOTIFICATION_PENDING):
        raise SedaemonError(f"The meter refused: {_REFUSALS.get(answer, answer.name)}.")
    consequences.caused += notices
    return answer is Status.NOTIFICATION_PENDING


def supplied_commodity(node: Node, commodity: str | None) -> Commodity:
    """Return the commodity whose supplier speaks to a meter, which may not have stated one."""
    return cast(Commodity, commodity or node.config.commodities[0])


def _new_ids(
    node: Node, commodity: Commodity, announced: int | None, transaction: Transaction
) -> tuple[int, int]:
    """Return the Provider ID of the present supplier, and a new Issuer Event ID."""
    provider_id = announced
    if provider_id is None:
        provider_id = ServerPrices(node, commodity, transaction).provider(transaction.now)
    return provider_id, transaction.next_id(transaction.now)
