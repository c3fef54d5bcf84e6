"""The Prepayment client follows the accounts that other devices keep (SE 1.2a D.7.3).

It keeps their attributes in memory, by reports or by a polling task, and emits events for top-ups
and changes of status. For the customer it sends codes, selects emergency credit and fetches logs.
"""

import asyncio
import contextlib
import logging
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

from sedaemon.clusters import paging, requests
from sedaemon.clusters.amounts import currency_name
from sedaemon.clusters.metering import (
    FORMATTING,
    MeteringClient,
    Scale,
    commodity_of,
    exact,
    named_values,
    unit_name,
)
from sedaemon.clusters.prepayment.codes import KEPT_DIGITS, tidy_code
from sedaemon.clusters.prepayment.disconnection import status_names
from sedaemon.clusters.price import PriceClient
from sedaemon.errors import InputError
from sedaemon.network.cluster import Client, handles
from sedaemon.network.device import Origin, Peer
from sedaemon.network.messenger import NoReplyError
from sedaemon.network.node import Node
from sedaemon.radio.protocol import RadioError
from sedaemon.signals import Signal
from sedaemon.zcl import foundation as zcl
from sedaemon.zcl import prepayment as wire
from sedaemon.zcl.command import Command
from sedaemon.zcl.commodity import MeteringDeviceType
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.metering import CLUSTER as METERING

# For servers that do not report, and for mirrors, which appear unannounced.
POLL_SECONDS = 900
REPORT_SECONDS = 5, 3600
REPORTED = ("credit_remaining", "credit_status", "emergency_credit_remaining")
SUMMARY = (
    "payment_control_configuration",
    *REPORTED,
    "credit_remaining_time_stamp",
    "accumulated_debt",
    "remaining_friendly_credit_time",
    "currency",
)
# The Top Up Code field holds so many octets.
_LONGEST_CODE = 25
# As a Latest End Time, this asks for the newest records.
_LATEST = 0xFFFFFFFE
_LOW = wire.CreditStatus.LOW_CREDIT | wire.CreditStatus.CREDIT_EXHAUSTED


@dataclass(frozen=True)
class AccountUnits:
    """The commodity, unit and scale of a server's account, any of which may be unknown."""

    commodity: str | None = None
    unit: str | None = None
    step: Fraction | None = None
    in_money: bool = False

    def amount(self, count: int | None) -> Decimal | None:
        return None if count is None or self.step is None else exact(count * self.step)


def is_whole_log(parts: paging.Parts) -> bool:
    """Return whether a log has come whole. It may mark its last part instead of counting them."""
    if list(parts.values())[-1].total_number_of_commands:
        return paging.has_stated_count(parts)
    return wire.LAST_COMMAND_INDEX in parts  # SE 1.2a D.7.2.4.5.2


def sendable_code(typed: str) -> str:
    """Return a typed code as it is sent, and refuse one that does not fit the command."""
    code = tidy_code(typed)
    if len(code.encode()) > _LONGEST_CODE:
        raise InputError(f"A code has 1 to {_LONGEST_CODE} characters, besides spaces and dashes.")
    return code


class PrepaymentClient(Client):
    """Reads the accounts of Prepayment servers, and sends them the customer's requests.

    Every method that asks a server may raise RadioError.
    """

    definition = wire.CLUSTER
    binds = True
    per_commodity = True

    def __init__(self, node: Node, prices: PriceClient, meters: MeteringClient | None) -> None:
        super().__init__(node)
        self._prices = prices
        self._meters = meters
        # Sent when an attribute in `values` has changed.
        self.values_changed: Signal[[]] = Signal()
        # Each server's attributes, as last read or reported.
        self.values: dict[Peer, dict[str, Any]] = {}
        self._reporting: dict[Peer, bool] = {}
        self._last_top_up: dict[Peer, wire.ConsumerTopUpResponse] = {}

    async def start(self) -> None:
        self.node.tasks.keep_running(self._poll)

    def accounts(self) -> list[Peer]:
        """Return the servers that sit beside a meter (D.7.2.1). A terminal's only forwards."""
        return [
            Peer(device.eui64, each.endpoint)
            for device in self.node.directory
            for each in device.descriptors
            if self.admits(device.eui64) and {wire.CLUSTER.id, METERING.id} <= set(each.servers)
        ]

    async def found(self, server: Peer) -> None:
        await self.refresh(server)
        refused = set(REPORTED)
        with contextlib.suppress(NoReplyError):
            refused = await requests.ask_for_reports(self, server, REPORTED, *REPORT_SECONDS)
        self._reporting[server] = not refused

    async def refresh(self, server: Peer) -> dict[str, Any]:
        """Read and return the attributes that sum up an account."""
        values = await self.read(server, SUMMARY)
        self._update_values(server, values)
        return values

    async def units_of(self, server: Peer) -> AccountUnits:
        """Find out the commodity, unit and scale of an account (D.7.2.2.1.2).

        They are asked for each time, because a new tariff may have other digits.
        """
        prices = self._prices
        stated = {}
        if self._meters and server in self._meters.servers():
            stated = await self._meters.read(server, ["metering_device_type", *FORMATTING])
        if (kind := stated.get("metering_device_type")) is not None:
            commodity = commodity_of(MeteringDeviceType(kind).unmirrored)
        else:
            commodity = await prices.commodity_of(server) if server in prices.servers() else None
        values = self.values.get(server) or await self.refresh(server)
        control = wire.PaymentControlConfiguration(values.get("payment_control_configuration") or 0)
        # The credit modes of Table D-130 have Account Base set, yet may state a currency.
        if control.ACCOUNT_BASE in control and not values.get("currency"):
            scale = Scale.stated(stated)
            return (
                AccountUnits(commodity, unit_name(scale.unit), scale.step)
                if scale
                else AccountUnits(commodity)
            )
        for peer in sorted(prices.servers(), key=lambda peer: peer != server):
            if commodity and await prices.commodity_of(peer) == commodity:
                priced = await prices.read(peer, ["price_trailing_digit", "currency"])
                digits = priced.get("price_trailing_digit")
                number = values.get("currency") or priced.get("currency")
                step = None if digits is None else Fraction(1, 10 ** (digits >> 4))
                return AccountUnits(
                    commodity, currency_name(number) if number else None, step, True
                )
        return AccountUnits(commodity)

    async def top_up(self, server: Peer, code: str) -> Command | Status:
        """Send a code. Return the answer, or NOTIFICATION_PENDING from a mirror."""
        source = wire.OriginatingDevice.IN_HOME_DISPLAY
        return await self.send_top_up(server, wire.ConsumerTopUp(source, code.encode()))

    async def request(
        self, peer: Peer, command: Command, *, encrypted: bool | None = None
    ) -> Command | Status:
        """Return the answer, which for a top-up is checked whoever sends it through this client."""
        if isinstance(command, wire.ConsumerTopUp) and encrypted is None:
            return await self.send_top_up(peer, command)
        return await super().request(peer, command, encrypted=encrypted)

    async def send_top_up(self, server: Peer, command: wire.ConsumerTopUp) -> Command | Status:
        """Return the answer to this top-up, and never the announcement of another's.

        Both are the same command (D.7.2.3.5.4), so a success is checked against the latest top-up
        in the server's attributes.
        """

        async def is_answer(reply: Command) -> bool:
            assert isinstance(reply, wire.ConsumerTopUpResponse)
            if not reply.result_type.name.startswith("ACCEPTED"):
                return True
            if reply.source_of_top_up != command.originating_device:
                return False
            try:
                latest = await self.read(server, ["top_up_code1", "top_up_amount1"])
            except RadioError:
                return False
            ending = command.top_up_code[-KEPT_DIGITS:]
            is_our_code = (latest.get("top_up_code1") or b"").endswith(ending)
            return is_our_code and latest.get("top_up_amount1") == reply.top_up_value

        return await self.request_checked(server, command, is_answer)

    async def select_emergency(self, server: Peer) -> Command | Status:
        now = max(self.node.clock.zigbee_now(), 0)
        source = wire.OriginatingDevice.IN_HOME_DISPLAY
        return await self.request(server, wire.SelectAvailableEmergencyCredit(now, source))

    async def top_up_log(self, server: Peer, limit: int) -> list[wire.TopUpRecord] | Status:
        """Return the latest top-ups, the newest first, or the status that refused them."""
        parts = await self.request_log(server, wire.GetTopUpLog(_LATEST, limit))
        if isinstance(parts, Status):
            return parts
        return [record for part in parts for record in part.top_ups]

    async def debt_log(self, server: Peer, limit: int) -> list[wire.DebtRecord] | Status:
        """Return the latest repayments, the newest first, or the status that refused them."""
        request = wire.GetDebtRepaymentLog(_LATEST, limit, wire.DebtType.ALL_DEBTS)
        parts = await self.request_log(server, request)
        if isinstance(parts, Status):
            return parts
        return [record for part in parts for record in part.debts]

    async def request_log(self, server: Peer, request: Command) -> list[Any] | Status:
        """Return all the commands that answer a request for a log."""
        return await paging.request_parts(self, server, request, is_whole=is_whole_log)

    @handles(zcl.ReportAttributes)
    def report(self, command: zcl.ReportAttributes, origin: Origin) -> None:
        if origin.peer in self.servers():
            self._update_values(origin.peer, named_values(self.peer_attributes, command.records))

    @handles(wire.ConsumerTopUpResponse)
    async def consumer_top_up_response(
        self, response: wire.ConsumerTopUpResponse, origin: Origin
    ) -> None:
        """Emit an event for another device's top-up, or for ours that a mirror answers late.

        One top-up may be heard of twice.
        """
        server = origin.peer
        result = response.result_type.name.lower()
        is_repeat = response == self._last_top_up.get(server) and result.startswith("accepted")
        if is_repeat or server not in self.servers():
            return
        self._last_top_up[server] = response
        units = AccountUnits()
        with contextlib.suppress(RadioError):
            units = await self.units_of(server)
        amount = units.amount(response.top_up_value)
        credit = units.amount(response.credit_remaining)
        of = "" if amount is None else f" of {amount:f} {units.unit}"
        self._emit(
            "prepay.top_up",
            f"A top-up{of}: {result.replace('_', ' ')}.",
            server,
            logging.INFO,
            result=result,
            amount=None if amount is None else f"{amount:f}",
            credit=None if credit is None else f"{credit:f}",
        )

    @handles(
        wire.PublishPrepaySnapshot,
        wire.PublishTopUpLog,
        wire.PublishDebtLog,
        wire.ChangePaymentModeResponse,
    )
    def ignore_publication(self, command: Command) -> None:
        """Accept what a bound client is sent unasked. The attributes say all that is kept."""

    def _update_values(self, server: Peer, values: Mapping[str, Any]) -> None:
        held = self.values.setdefault(server, {})
        before = dict(held)
        held.update(values)
        if (status := held.get("credit_status")) not in (None, before.get("credit_status")):
            names = status_names(status)
            text = f"Prepayment: {', '.join(names).replace('_', ' ') or 'no status'}."
            level = logging.WARNING if status & _LOW else logging.INFO
            self._emit("prepay.status", text, server, level, status=names)
        if held != before:
            self.values_changed.send()

    def _emit(self, kind: str, text: str, server: Peer, level: int, **data: Any) -> None:
        self.node.events.emit(
            kind, text, level, eui64=server.eui64, endpoint=server.endpoint, **data
        )

    async def _poll(self) -> None:
        while True:
            await asyncio.sleep(POLL_SECONDS)
            for server in self.servers():
                if self._reporting.get(server) or not self.node.gate.is_open(server.eui64):
                    continue
                with contextlib.suppress(RadioError):
                    if server in self._reporting:
                        await self.refresh(server)
                    else:
                        await requests.bind(self, server)
                        await self.found(server)
