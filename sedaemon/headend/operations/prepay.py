"""The customer's prepayment operations: the balance, top-ups, emergency credit and logs.

They use the account that is kept here, or on a joined device ask its keeper over the air. The other
prepayment operations use this module to find an account and to describe it.
"""

from decimal import Decimal
from typing import Annotated, Literal, TypeVar

from pydantic import Field

from sedaemon.clock import from_zigbee
from sedaemon.clusters.prepayment import (
    AccountTransaction,
    AccountUnits,
    PrepaymentClient,
    PrepaymentServer,
    TopUpOutcome,
    cut_off_doubts,
    cut_off_protection,
    enter_code,
    mode_of,
    sendable_code,
    status_names,
    tidy_code,
    unpriced_intervals,
    update_supply,
)
from sedaemon.config.fields import AnyCase
from sedaemon.errors import InputError, SedaemonError
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import (
    FinalRefusalError,
    Moment,
    Request,
    Scope,
    Text,
    View,
    moment,
    operation,
)
from sedaemon.headend.operations.lookup import check_one_commodity
from sedaemon.headend.operations.meter import Quantity
from sedaemon.network.device import Peer
from sedaemon.radio.protocol import RadioError
from sedaemon.tariffs.amounts import plain
from sedaemon.tariffs.plan import Commodity
from sedaemon.zcl import prepayment as wire
from sedaemon.zcl.command import Command
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.prepayment import PaymentControlConfiguration as Control
from sedaemon.zcl.prepayment import TopUpResult

T = TypeVar("T")

_REFUSALS = {
    TopUpResult.REJECTED_INVALID_TOP_UP: "That code is not valid for this account.",
    TopUpResult.REJECTED_DUPLICATE_TOP_UP: "That code has been used already.",
    TopUpResult.REJECTED_MAX_CREDIT_REACHED: (
        "That would be more credit than the account may hold. Keep the code for later."
    ),
    TopUpResult.REJECTED_KEYPAD_LOCK: "There have been too many wrong codes. Try again later.",
    TopUpResult.REJECTED_TOP_UP_VALUE_TOO_LARGE: "That code is worth more than a top-up may be.",
}
_NAME_THE_METER = (
    "If a meter keeps it, add that meter's address to network.partners here or, if it has a "
    "mirror, to metering.trusted_meters on the ESI."
)
_NO_EMERGENCY = (
    "Emergency credit is not available. It is offered when credit is low, if it is set up, "
    "and once it is spent only after a top-up has repaid it."
)


class OfAccount(Request):
    """A request about the prepayment account of one commodity."""

    commodity: Annotated[Commodity, AnyCase] | None = Field(
        None, description="It can be left out if there is only one account."
    )


class TopUp(OfAccount):
    """A request to redeem a top-up code."""

    code: Text = Field(max_length=100, repr=False, description="Spaces and dashes are ignored.")


class ReadLog(OfAccount):
    """A request for an account's newest top-ups or repayments of debt."""

    log: Annotated[Literal["top_ups", "debts"], AnyCase] = "top_ups"
    limit: int = Field(20, ge=1, le=254)


class Unpriced(View):
    """A span of metered use that has not been charged, because its price is not known."""

    start: Moment
    end: Moment
    amount: Quantity
    unit: str
    direction: str


class AccountView(View):
    """The credit, debt and status of a prepayment account, kept here or on another device."""

    commodity: str | None
    # A currency, or the meter's unit.
    unit: str | None
    mode: str | None
    credit: Quantity | None
    emergency_credit: Quantity | None
    debt: Quantity | None
    status: list[str] | None
    updated_at: Moment | None
    friendly_until: Moment | None
    disconnects: bool | None
    # The rest is known only where the account is kept. `balance` is the sum of the ledger.
    balance: Quantity | None = None
    supply: str | None = None
    # What is unknown, and so stops any cut.
    doubts: list[str] = Field(default_factory=list)
    unpriced: list[Unpriced] = Field(default_factory=list)


class TopUpView(View):
    """The outcome of a top-up, which may only have been queued for the meter."""

    # If so, a sleeping meter will answer later, with the event `prepay.top_up`.
    queued: bool = False
    amount: Quantity | None = None
    to_debts: Quantity | None = None
    credit: Quantity | None = None
    unit: str | None = None


class Selected(View):
    """Whether the selection of emergency credit has only been queued for the meter."""

    queued: bool


class LogEntry(View):
    """One top-up or repayment of debt in an account's log."""

    at: Moment | None
    amount: Quantity | None
    unit: str | None
    debt: int | None = None
    outstanding: Quantity | None = None


@operation("prepay.status", Scope.READ)
async def status(context: OperationContext, request: OfAccount) -> list[AccountView]:
    """List the accounts that are kept here, or else those that this device has found."""
    if not context.node.all(PrepaymentClient):
        servers = [server_of(context, request)] if request.commodity else _servers(context)
        return [await server.preview(account_view) for server in servers]
    client = context.node.one(PrepaymentClient)
    return [
        await _remote_account_view(client, *found) for found in await _accounts(client, request)
    ]


@operation("prepay.top_up", Scope.FULL)
async def top_up(context: OperationContext, request: TopUp) -> TopUpView:
    """Redeem a code."""
    if not tidy_code(request.code):
        raise InputError("Give a top-up code.")
    if context.node.all(PrepaymentClient):
        return await _top_up_remotely(context.node.one(PrepaymentClient), request)

    def redeem(account: AccountTransaction) -> tuple[TopUpOutcome, Decimal, str]:
        outcome = enter_code(account, request.code)
        return outcome, account.state.credit, account.state.unit

    # A refusal is raised only after the commit, which has counted the guess.
    outcome, credit, unit = await server_of(context, request).transaction(redeem)
    _raise_if_rejected(outcome.result, outcome.locked_for)
    return TopUpView(amount=outcome.amount, to_debts=outcome.to_debts, credit=credit, unit=unit)


@operation("prepay.emergency", Scope.FULL)
async def select_emergency(context: OperationContext, request: OfAccount) -> Selected:
    """Take the emergency credit that is on offer."""
    answer: Command | Status
    if clients := context.node.all(PrepaymentClient):
        server, _ = await _account(clients[0], request)
        answer = await clients[0].select_emergency(server)
    else:
        own = server_of(context, request)
        is_selected = await own.transaction(lambda account: account.state.select_emergency())
        answer = Status.SUCCESS if is_selected else Status.FAILURE
    if answer is Status.FAILURE:
        raise SedaemonError(_NO_EMERGENCY)
    if isinstance(answer, Status) and answer not in (Status.SUCCESS, Status.NOTIFICATION_PENDING):
        raise _refused(answer)
    return Selected(queued=answer is Status.NOTIFICATION_PENDING)


@operation("prepay.log", Scope.READ)
async def read_log(context: OperationContext, request: ReadLog) -> list[LogEntry]:
    """On a joined device, list an account's top-ups or repayments of debt, the newest first."""
    if context.node.all(PrepaymentServer):
        raise InputError("The account is kept here, so see `sedaemon prepay ledger`.")
    client = context.node.one(PrepaymentClient)
    server, units = await _account(client, request)
    if request.log == "top_ups":
        return [
            LogEntry(
                at=moment(record.top_up_time),
                amount=units.amount(record.top_up_amount),
                unit=units.unit,
            )
            for record in _log_records(await client.top_up_log(server, request.limit))
        ]
    return [
        LogEntry(
            at=moment(record.collection_time),
            amount=units.amount(record.amount_collected),
            unit=units.unit,
            debt=record.debt_type + 1,
            outstanding=units.amount(record.outstanding_debt),
        )
        for record in _log_records(await client.debt_log(server, request.limit))
    ]


def server_of(context: OperationContext, request: OfAccount) -> PrepaymentServer:
    servers = _servers(context)
    chosen = [each for each in servers if request.commodity in (None, each.commodity)]
    if not chosen:
        raise InputError(f"No account is kept for {request.commodity}. See prepayment.accounts.")
    check_one_commodity(server.commodity for server in chosen)
    return chosen[0]


def updated_account_view(account: AccountTransaction) -> AccountView:
    """Return the account once the supply has followed the change that was just made."""
    update_supply(account)
    return account_view(account)


def account_view(account: AccountTransaction) -> AccountView:
    state = account.state
    protection = cut_off_protection(account)
    last = account.ledger.last()
    unpriced: dict[tuple[str, str], Unpriced] = {}
    for interval in unpriced_intervals(account):
        before = unpriced.get(key := (interval.direction, interval.unit))
        unpriced[key] = Unpriced(
            start=before.start if before else from_zigbee(interval.start),
            end=from_zigbee(interval.end),
            amount=interval.amount + (before.amount if before else 0),
            unit=interval.unit,
            direction=interval.direction,
        )
    return AccountView(
        commodity=account.commodity,
        unit=state.unit,
        mode=state.rules.mode,
        credit=plain(state.credit),
        emergency_credit=plain(state.emergency_remaining),
        debt=plain(state.owed) if state.in_money else None,
        status=status_names(state.status),
        updated_at=moment(last.at if last else state.opened_at),
        friendly_until=moment(protection.friendly.end)
        if protection.friendly and protection.is_friendly
        else None,
        disconnects=state.rules.disconnect and account.meter.supply.switchable,
        balance=state.balance,
        supply=account.meter.supply.status(account.transaction).name.lower(),
        doubts=cut_off_doubts(account),
        unpriced=list(unpriced.values()),
    )


def _servers(context: OperationContext) -> list[PrepaymentServer]:
    if servers := context.node.all(PrepaymentServer):
        return servers
    if context.node.config.role in ("esi", "meter"):
        raise InputError("No account is kept here. Name its commodity in prepayment.accounts.")
    raise SedaemonError(
        f"An ESI or a meter keeps accounts, and this is a {context.node.config.role}."
    )


async def _accounts(
    client: PrepaymentClient, request: OfAccount
) -> list[tuple[Peer, AccountUnits]]:
    found = [(server, await client.units_of(server)) for server in client.accounts()]
    return [each for each in found if request.commodity in (None, each[1].commodity)]


async def _account(client: PrepaymentClient, request: OfAccount) -> tuple[Peer, AccountUnits]:
    found = await _accounts(client, request)
    if not found:
        raise SedaemonError(
            f"This device has found no {request.commodity or 'prepayment'} account. "
            f"{_NAME_THE_METER}"
        )
    check_one_commodity(sorted(units.commodity or "unknown" for _, units in found))
    return found[0]


async def _remote_account_view(
    client: PrepaymentClient, server: Peer, units: AccountUnits
) -> AccountView:
    values = await client.refresh(server)
    control = values.get("payment_control_configuration")
    bits = values.get("credit_status")
    flags = Control(control or 0)
    minutes = values.get("remaining_friendly_credit_time")
    cuts = Control.DISCONNECTION_ENABLED | Control.CONTACTOR_FITTED
    return AccountView(
        commodity=units.commodity,
        unit=units.unit,
        mode=None if control is None else mode_of(flags),
        credit=units.amount(values.get("credit_remaining")),
        emergency_credit=units.amount(values.get("emergency_credit_remaining")),
        debt=units.amount(values.get("accumulated_debt")) if units.in_money else None,
        status=None if bits is None else status_names(bits),
        updated_at=moment(values.get("credit_remaining_time_stamp")),
        friendly_until=moment(client.node.clock.zigbee_now() + 60 * minutes) if minutes else None,
        disconnects=None if control is None else cuts in flags,
    )


async def _top_up_remotely(client: PrepaymentClient, request: TopUp) -> TopUpView:
    code = sendable_code(request.code)
    server, units = await _account(client, request)
    try:
        answer = await client.top_up(server, code)
    except RadioError as error:
        raise SedaemonError(f"{error} Enter the code again: it cannot count twice.") from None
    if answer is Status.NOTIFICATION_PENDING:
        return TopUpView(queued=True)
    if not isinstance(answer, wire.ConsumerTopUpResponse):
        raise _refused(answer)
    _raise_if_rejected(answer.result_type)
    amount = units.amount(answer.top_up_value)
    credit = units.amount(answer.credit_remaining)
    return TopUpView(amount=amount, credit=credit, unit=units.unit)


def _log_records(answer: list[T] | Status) -> list[T]:
    if answer is Status.NOT_FOUND:
        return []
    if isinstance(answer, Status):
        raise _refused(answer)
    return answer


def _raise_if_rejected(result: TopUpResult, locked_for: int = 0) -> None:
    if not result.name.startswith("ACCEPTED"):
        text = _REFUSALS.get(result, "The account could not take that code.")
        if result is TopUpResult.REJECTED_INVALID_TOP_UP:
            raise FinalRefusalError(text)
        raise SedaemonError(text.replace("later", f"in {locked_for} s") if locked_for else text)


def _refused(answer: Command | Status) -> SedaemonError:
    if answer is Status.NOTIFICATION_PENDING:
        return SedaemonError("The meter is asleep, and its mirror keeps no logs.")
    if answer is Status.UNSUPPORTED_CLUSTER:
        return SedaemonError(f"That account is not offered any more. {_NAME_THE_METER}")
    return SedaemonError(f"The meter refused: {answer.name}.")
