"""Prepayment for the operator: adjustments, rules and debts."""

from collections.abc import Callable
from datetime import time
from decimal import Decimal
from functools import partial
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, ValidationError, WrapValidator, model_validator

from sedaemon.clock import from_zigbee
from sedaemon.clusters.dated import Entry
from sedaemon.clusters.prepayment import AccountTransaction, charges, disconnection, orders
from sedaemon.clusters.prepayment.account import MODES, Debt, Mode
from sedaemon.clusters.prepayment.orders import AccountChange
from sedaemon.clusters.prepayment.server import PrepaymentServer
from sedaemon.config.fields import AnyCase
from sedaemon.errors import InputError
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import Moment, Scope, Text, View, When, moment, operation
from sedaemon.headend.operations.meter import Quantity
from sedaemon.headend.operations.prepay import (
    OPERATOR,
    AccountView,
    OfAccount,
    account_after_order,
    server_of,
)
from sedaemon.tariffs.amounts import Amount, plain
from sedaemon.tariffs.parts import label
from sedaemon.zcl.prepayment import DebtRecoveryFrequency, DebtRecoveryMethod
from sedaemon.zcl.types import NOW


def _one_complaint(value: object, parse: Callable[[object], object]) -> object:
    try:
        return parse(value)
    except ValidationError:
        raise ValueError("give an amount of 0 or more, or none") from None


Method = Literal["time", "share", "catch_up"]
Every = Literal["hour", "day", "week", "month", "quarter"]
# In the order of Tables D-135 and D-136.
_METHODS: tuple[Method, ...] = get_args(Method)
_PERIODS: tuple[Every, ...] = get_args(Every)
_Size = Annotated[Amount, Field(ge=0)]
_Limit = Annotated[Annotated[Literal["none"], AnyCase] | _Size, WrapValidator(_one_complaint)]
_Note = Annotated[Text, Field(max_length=200)]
_Label = Annotated[Text, label(12)]
_Id = Annotated[int, Field(ge=1, lt=1 << 63)]
_Percent = Annotated[
    Amount, Field(ge=0, le=100, decimal_places=2), BeforeValidator(lambda v: str(v).rstrip(" %"))
]


class ById(OfAccount):
    id: _Id


class Adjust(OfAccount):
    amount: Amount = Field(description="Added to the credit. It may be negative.")
    absolute: bool = Field(False, description="Make the credit this amount instead.")
    note: _Note | None = None
    at: When | None = None


class SetRules(OfAccount):
    mode: Annotated[Mode, AnyCase] | None = None
    disconnect: bool | None = Field(None, description="Cut the supply when credit is exhausted.")
    show_credit: bool | None = None
    waive_standing_charge: bool | None = Field(None, description="While credit is exhausted.")
    pause_debt: bool | None = Field(None, description="While credit is exhausted.")
    defer_standing_charge: bool | None = Field(None, description="During emergency credit.")
    debt_from_emergency: bool | None = Field(None, description="Emergency credit pays instalments.")
    cut_off: Amount | None = None
    low_credit: _Size | None = Field(None, description="Counted from the cut-off.")
    emergency_limit: _Size | None = None
    emergency_threshold: _Size | None = None
    max_credit: _Limit | None = None
    max_top_up: _Limit | None = None
    debt_cap: _Limit | None = Field(None, description="What debts may take of a week's top-ups.")
    at: When | None = None


class SetDebt(OfAccount):
    number: int = Field(ge=1, le=3)
    amount: _Size | None = Field(None, description="What is owed.")
    add: Amount | None = Field(None, description="Added to what is owed. It may be negative.")
    label: _Label | None = None
    instalment: _Size | None = Field(None, description="Recover it by time, this much at once.")
    every: Annotated[Every, AnyCase] | None = None
    time_of_day: Annotated[time, BeforeValidator(lambda v: str(v).strip().zfill(5))] | None = None
    catch_up: bool | None = Field(None, description="Missed instalments are collected later.")
    share: _Percent | None = Field(None, description="Recover it as this percentage of top-ups.")
    start: When | None = None

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.amount is not None and self.add is not None:
            raise ValueError("give amount or add, not both")
        if self.share is not None and (self.instalment, self.every, self.catch_up) != (None,) * 3:
            raise ValueError("a debt is recovered by instalments or by a share, not both")
        if self.time_of_day and self.time_of_day.tzinfo:
            raise ValueError("time_of_day is local, so give it no offset")
        return self


class Settle(OfAccount):
    price: Amount = Field(description="For each of the meter's units. 0 writes it off.")


class DebtView(View):
    number: int
    label: str | None
    amount: Quantity
    method: Method
    instalment: Quantity | None
    every: Every | None
    share: Quantity | None
    start: Moment
    next_at: Moment | None


class PendingView(View):
    id: int
    at: Moment
    by: str
    changes: dict[str, bool | Quantity | None]


class RulesView(View):
    commodity: str
    unit: str
    mode: Mode
    rules: dict[str, bool | Quantity | None]
    debts: list[DebtView]
    pending: list[PendingView]
    supply: str


@operation("prepay.adjust", Scope.FULL)
async def adjust(site: OperationContext, request: Adjust) -> AccountView:
    """Give or take credit. No limit applies, and debts take no share."""
    server = server_of(site, request)
    start = _start(site, request.at)

    def job(books: AccountTransaction) -> AccountView:
        order = AccountChange(by=OPERATOR, unit=books.account.unit, note=request.note)
        order.adjustment = "set" if request.absolute else "add", request.amount
        _give(server, books, order, start, request.at)
        return account_after_order(books)

    return await server.transaction(job)


@operation("prepay.rules", Scope.READ)
async def show_rules(site: OperationContext, request: OfAccount) -> RulesView:
    """The mode, the limits, the debts, and the orders that wait for their time."""
    return await server_of(site, request).preview(_rules_view)


@operation("prepay.set", Scope.FULL)
async def set_rules(site: OperationContext, request: SetRules) -> RulesView:
    """Change the mode or limits. What is left out stays as it is."""
    start = _start(site, request.at)
    given = request.model_dump(exclude={"commodity", "at", "mode"}, exclude_none=True)
    switches = {name: value for name, value in given.items() if isinstance(value, bool)}
    limits = {k: None if v == "none" else v for k, v in given.items() if k not in switches}
    if request.mode:
        switches["prepays"], switches["charges"] = MODES[request.mode]
    if not (switches or limits):
        raise InputError("Give something to change. `sedaemon prepay rules` shows what is set.")
    server = server_of(site, request)

    def job(books: AccountTransaction) -> RulesView:
        if request.disconnect and not books.meter.supply.switchable:
            raise InputError(
                f"The {books.commodity} supply cannot be switched. "
                f"If it can, set metering.{books.commodity}.contactor to true."
            )
        order = AccountChange(
            by=OPERATOR, unit=books.account.unit, switches=switches, limits=limits
        )
        _give(server, books, order, start, request.at)
        return _rules_after_order(books)

    return await server.transaction(job)


@operation("prepay.cancel", Scope.FULL)
async def cancel_order(site: OperationContext, request: ById) -> RulesView:
    """Drop an adjustment or a change of rules whose time has not come."""

    def job(books: AccountTransaction) -> RulesView:
        if orders.pending(books).get(request.id) is None:
            raise InputError(f"No order {request.id} is waiting. See `sedaemon prepay rules`.")
        orders.pending(books).remove([request.id])
        return _rules_after_order(books)

    return await server_of(site, request).transaction(job)


@operation("prepay.debt", Scope.FULL)
async def set_debt(site: OperationContext, request: SetDebt) -> RulesView:
    """Set one of the three debts, or how it is recovered. What is left out stays as it is."""
    start = site.time(request.start) if request.start else None
    daily = request.time_of_day
    share = request.share
    if not request.model_dump(exclude={"commodity", "number"}, exclude_none=True):
        raise InputError("Give something to change. `sedaemon prepay rules` shows the debts.")

    def job(books: AccountTransaction) -> RulesView:
        if not books.account.in_money:
            raise InputError("Debts are money, and this account is kept in units.")
        method = _method(request, books.account.debts.get(request.number) or Debt())
        if method is DebtRecoveryMethod.PERCENTAGE_BASED and (request.every or daily):
            raise InputError(
                "A debt that is recovered by a share of top-ups has no times. "
                "Give an instalment to recover it by time."
            )
        orders.change_debt(
            *(books, request.number, OPERATOR, request.add),
            **request.model_dump(include={"amount", "label", "instalment"}),
            method=method,
            frequency=request.every and DebtRecoveryFrequency(_PERIODS.index(request.every)),
            minute=None if daily is None else 60 * daily.hour + daily.minute,
            share=None if share is None else int(100 * share),
            start=start,
        )
        return _rules_after_order(books)

    return await server_of(site, request).transaction(job)


@operation("prepay.settle", Scope.FULL)
async def settle(site: OperationContext, request: Settle) -> AccountView:
    """Charge the consumption whose price is never going to come."""

    def job(books: AccountTransaction) -> AccountView:
        if books.trusts_clock:
            while not charges.make_up(books):
                pass
        if not charges.settle(books, request.price, OPERATOR):
            raise InputError("No consumption is waiting for a price.")
        return account_after_order(books)

    return await server_of(site, request).transaction(job)


@operation("prepay.confirm_clock", Scope.FULL)
async def confirm_clock(site: OperationContext, request: OfAccount) -> AccountView:
    """Say that the clock is right, if it is unverified or has jumped further than is believed."""
    site.require_clock()
    return await server_of(site, request).transaction(account_after_order, confirms_clock=True)


def _give(
    server: PrepaymentServer,
    books: AccountTransaction,
    order: AccountChange,
    start: int,
    typed_time: str | None,
) -> None:
    """Give an order. One that waits is dated again if the clock is corrected."""
    waiting = orders.give(books, order, start, is_delayed=start > max(books.work.now, NOW))
    if waiting and typed_time:
        books.work.after_commit(
            partial(server.typed_times.note, waiting.id, typed_time, books.work.now)
        )


def _start(site: OperationContext, text: str | None) -> int:
    if text is None:
        return NOW
    if (start := site.time(text)) < site.time(None) - 60:
        raise InputError("That time has passed. Leave it out to do this now.")
    return start


def _method(request: SetDebt, old: Debt) -> DebtRecoveryMethod:
    if request.share is not None:
        return DebtRecoveryMethod.PERCENTAGE_BASED
    if request.catch_up:
        return DebtRecoveryMethod.CATCH_UP_BASED
    is_timed_now = request.catch_up is False or (
        request.instalment is not None and not old.is_timed
    )
    return DebtRecoveryMethod.TIME_BASED if is_timed_now else old.method


def _rules_after_order(books: AccountTransaction) -> RulesView:
    """Return the rules once the supply has followed the order that was just given."""
    disconnection.supervise(books)
    return _rules_view(books)


def _rules_view(books: AccountTransaction) -> RulesView:
    account = books.account
    return RulesView(
        commodity=books.commodity,
        unit=account.unit,
        mode=account.rules.mode,
        rules=account.rules.model_dump(exclude={"prepays", "charges"}),
        debts=[
            DebtView(
                number=number,
                label=debt.label or None,
                amount=debt.amount,
                method=_METHODS[debt.method],
                instalment=debt.instalment if debt.is_timed else None,
                every=_PERIODS[debt.frequency] if debt.is_timed else None,
                share=None if debt.is_timed else plain(Decimal(debt.share).scaleb(-2)),
                start=from_zigbee(debt.start),
                next_at=moment(debt.next_collection(books.now, books.config.zone)),
            )
            for number, debt in sorted(account.debts.items())
        ],
        pending=[_pending_view(entry) for entry in orders.pending(books).ending_after(0)],
        supply=books.meter.supply.status(books.work).name.lower(),
    )


def _pending_view(entry: Entry[AccountChange]) -> PendingView:
    order = entry.value
    changes: dict[str, Any] = {**order.switches, **order.limits}
    if order.adjustment:
        changes[f"{order.adjustment[0]}_credit"] = order.adjustment[1]
    return PendingView(id=entry.id, at=from_zigbee(entry.start), by=order.by, changes=changes)
