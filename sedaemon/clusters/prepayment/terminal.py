"""A terminal's Prepayment server forwards customers' requests to an account on another device.

Table 6-9 asks for this server, though a terminal has no meter of its own. It serves that account's
attributes as last heard, and stops passing on the codes of a device that sends too many wrong ones.
"""

import asyncio
import contextlib
from collections.abc import Mapping
from typing import Any

from sedaemon.clusters.prepayment.client import PrepaymentClient
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import Reply, Server, handles
from sedaemon.network.device import Origin, Peer
from sedaemon.radio.protocol import RadioError
from sedaemon.zcl import prepayment as wire
from sedaemon.zcl.command import Command
from sedaemon.zcl.foundation import Status

# The meter counts what is passed on as the terminal's own, and locks it out after five wrong codes.
WRONG_CODES_PER_DEVICE = 3
# The meter forgets wrong codes after a quiet day.
LOCK_SECONDS = 86_400


class TerminalServer(Server):
    """Forwards the customer's requests to the first account that its client has found.

    It takes none of the commands that change an account's rules, credit or debts.
    """

    definition = wire.CLUSTER

    def __init__(self, client: PrepaymentClient) -> None:
        super().__init__(client.node)
        self._client = client
        # How many wrong codes each device has sent, and the event loop's time of the last.
        self._wrong_codes: dict[Eui64, tuple[int, float]] = {}
        client.values_changed.connect(self._report_changes)

    def _report_changes(self) -> None:
        self.node.reporting.changed(self)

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
    async def forward(self, command: Command, origin: Origin) -> Reply:
        if (account := self._account) and not origin.broadcast:
            with contextlib.suppress(RadioError):
                if isinstance(command, wire.GetTopUpLog | wire.GetDebtRepaymentLog):
                    return await self._client.request_log(account, command)
                if isinstance(command, wire.ConsumerTopUp):
                    answer = await self._top_up(account, command, origin.peer.eui64)
                else:
                    answer = await self._client.request(account, command)
                return None if answer is Status.SUCCESS else answer
        return Status.FAILURE

    async def _top_up(
        self, account: Peer, command: wire.ConsumerTopUp, sender: Eui64
    ) -> Command | Status:
        """Pass a code on, unless that device's wrong codes could lock the terminal's own keypad."""
        now = asyncio.get_running_loop().time()
        count, last = self._wrong_codes.get(sender, (0, now))
        if now - last >= LOCK_SECONDS:
            count = 0
        if count >= WRONG_CODES_PER_DEVICE:
            locked = wire.TopUpResult.REJECTED_KEYPAD_LOCK
            return wire.ConsumerTopUpResponse(locked, None, command.originating_device, None)
        answer = await self._client.send_top_up(account, command)
        result = answer.result_type if isinstance(answer, wire.ConsumerTopUpResponse) else None
        if result is wire.TopUpResult.ACCEPTED:
            self._wrong_codes.pop(sender, None)
        elif result is wire.TopUpResult.REJECTED_INVALID_TOP_UP:
            self._wrong_codes[sender] = count + 1, now
        return answer
