"""The Prepayment server that Table 6-9 asks of a terminal, which has no meter of its own."""

import contextlib
from collections.abc import Mapping
from typing import Any

from sedaemon.clusters.prepayment.client import PrepaymentClient
from sedaemon.network.cluster import Reply, Server, handles
from sedaemon.network.device import Origin, Peer
from sedaemon.radio.protocol import RadioError
from sedaemon.zcl import prepayment as wire
from sedaemon.zcl.command import Command
from sedaemon.zcl.foundation import Status


class TerminalServer(Server):
    """It stands in for the first account that its client has found, and takes no orders."""

    definition = wire.CLUSTER

    def __init__(self, client: PrepaymentClient) -> None:
        super().__init__(client.node)
        self._client = client

    @property
    def _account(self) -> Peer | None:
        return next(iter(self._client.accounts()), None)

    async def attributes(self) -> Mapping[str, Any]:
        account = self._account
        known = self._client.values.get(account, {}) if account else {}
        return {"payment_control_configuration": None, **known}

    @handles(
        wire.ConsumerTopUp,
        wire.SelectAvailableEmergencyCredit,
        wire.GetPrepaySnapshot,
        wire.GetTopUpLog,
        wire.GetDebtRepaymentLog,
    )
    async def pass_on(self, command: Command, origin: Origin) -> Reply:
        if (account := self._account) and not origin.broadcast:
            with contextlib.suppress(RadioError):
                if isinstance(command, wire.GetTopUpLog | wire.GetDebtRepaymentLog):
                    return await self._client.log(account, command)
                if isinstance(command, wire.ConsumerTopUp):
                    answer = await self._client.send_top_up(account, command)
                else:
                    answer = await self._client.request(account, command)
                return None if answer is Status.SUCCESS else answer
        return Status.FAILURE
