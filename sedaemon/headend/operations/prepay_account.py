"""The operator's prepayment operations, which adjust credit and set an account's rules and debts.

They also cancel an order that waits, charge consumption that has no price, and confirm the clock.
The supply follows each change at once, so one of them may cut or restore it.
"""

from collections.abc import Callable
from datetime import time
from decimal import Decimal
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, ValidationError, WrapValidator, model_validator

from sedaemon.clock import from_zigbee
from sedaemon.clusters.dated import Entry
from sedaemon.clusters.prepayment import (
    MODES,
    AccountChange,
    AccountTransaction,
    DebtTerms,
    Mode,
    StartTime,
    adjust_credit,
    cancel_change,
    change_rules,
    pending_changes,
    set_debt_terms,
    settle_at_price,
    update_supply,
)
from sedaemon.config.fields import AnyCase
from sedaemon.errors import InputError
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import Moment, Scope, Text, View, When, moment, operation
from sedaemon.headend.operations.meter import Quantity
from sedaemon.headend.operations.prepay import (
    AccountView,
    OfAccount,
    server_of,
    updated_account_view,
)
from sedaemon.tariffs.amounts import Amount, plain
from sedaemon.tariffs.parts import label
from sedaemon.zcl.prepayment import DebtRecoveryFrequency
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
    """A request that names one of an account's waiting orders or top-up codes by its id."""

    id: _Id


class Adjust(OfAccount):
    """A request to add to an account's credit or to set it, now or at a time."""

    amount: Amount = Field(description="Added to the credit. It may be negative.")
    absolute: bool = Field(False, description="Make the credit this amount instead.")
    note: _Note | None = None
    at: When | None = None


class SetRules(OfAccount):
    """A request to change an account's mode, switches or limits, now or at a time."""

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
    """A request to set one of an account's three debts, or how it is recovered."""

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
    """A request to charge an account's unpriced consumption at one price."""

    price: Amount = Field(description="For each of the meter's units. 0 writes it off.")


class DebtView(View):
    """One of an account's debts, and how it is recovered."""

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
    """An adjustment or a change of rules that waits for its time."""

    id: int
    at: Moment
    by: str
    changes: dict[str, bool | Quantity | None]


class RulesView(View):
    """An account's mode, rules and debts, and the orders that wait for their time."""

    commodity: str
    unit: str
    mode: Mode
    rules: dict[str, bool | Quantity | None]
    debts: list[DebtView]
    pending: list[PendingView]
    supply: str


@operation("prepay.adjust", Scope.FULL)
async def adjust(context: OperationContext, request: Adjust) -> AccountView:
    """Give or take credit. No limit applies, and debts take no share."""
    server = server_of(context, request)
    start = StartTime(_start(context, request.at), request.at, server.typed_times)

    def job(account: AccountTransaction) -> AccountView:
        adjust_credit(
            account, request.amount, start, is_absolute=request.absolute, note=request.note
        )
        return updated_account_view(account)

    return await server.transaction(job)


@operation("prepay.rules", Scope.READ)
async def show_rules(context: OperationContext, request: OfAccount) -> RulesView:
    """Show the mode, the limits, the debts, and the orders that wait for their time."""
    return await server_of(context, request).preview(_rules_view)


@operation("prepay.set", Scope.FULL)
async def set_rules(context: OperationContext, request: SetRules) -> RulesView:
    """Change the mode or limits. What is left out stays as it is."""
    start = _start(context, request.at)
    given = request.model_dump(exclude={"commodity", "at", "mode"}, exclude_none=True)
    switches = {name: value for name, value in given.items() if isinstance(value, bool)}
    limits = {k: None if v == "none" else v for k, v in given.items() if k not in switches}
    if request.mode:
        switches["prepays"], switches["charges"] = MODES[request.mode]
    if not (switches or limits):
        raise InputError("Give something to change. `sedaemon prepay rules` shows what is set.")
    server = server_of(context, request)

    def job(account: AccountTransaction) -> RulesView:
        change_rules(account, switches, limits, StartTime(start, request.at, server.typed_times))
        return _updated_rules_view(account)

    return await server.transaction(job)


@operation("prepay.cancel", Scope.FULL)
async def cancel_order(context: OperationContext, request: ById) -> RulesView:
    """Drop an adjustment or a change of rules whose time has not come."""

    def job(account: AccountTransaction) -> RulesView:
        cancel_change(account, request.id)
        return _updated_rules_view(account)

    return await server_of(context, request).transaction(job)


@operation("prepay.debt", Scope.FULL)
async def set_debt(context: OperationContext, request: SetDebt) -> RulesView:
    """Set one of the three debts, or how it is recovered. What is left out stays as it is."""
    start = context.time(request.start) if request.start else None
    if not request.model_dump(exclude={"commodity", "number"}, exclude_none=True):
        raise InputError("Give something to change. `sedaemon prepay rules` shows the debts.")
    daily = request.time_of_day
    terms = DebtTerms(
        amount=request.amount,
        add=request.add,
        label=request.label,
        instalment=request.instalment,
        frequency=DebtRecoveryFrequency(_PERIODS.index(request.every)) if request.every else None,
        minute=None if daily is None else 60 * daily.hour + daily.minute,
        catch_up=request.catch_up,
        share=None if request.share is None else int(100 * request.share),
        start=start,
    )

    def job(account: AccountTransaction) -> RulesView:
        set_debt_terms(account, request.number, terms)
        return _updated_rules_view(account)

    return await server_of(context, request).transaction(job)


@operation("prepay.settle", Scope.FULL)
async def settle(context: OperationContext, request: Settle) -> AccountView:
    """Charge the consumption whose price is never going to come."""

    def job(account: AccountTransaction) -> AccountView:
        settle_at_price(account, request.price)
        return updated_account_view(account)

    return await server_of(context, request).transaction(job)


@operation("prepay.confirm_clock", Scope.FULL)
async def confirm_clock(context: OperationContext, request: OfAccount) -> AccountView:
    """Say that the clock is right, if it is unverified or has jumped further than is believed."""
    context.require_clock()
    return await server_of(context, request).transaction(updated_account_view, confirms_clock=True)


def _start(context: OperationContext, text: str | None) -> int:
    if text is None:
        return NOW
    if (start := context.time(text)) < context.time(None) - 60:
        raise InputError("That time has passed. Leave it out to do this now.")
    return start


def _updated_rules_view(account: AccountTransaction) -> RulesView:
    """Return the rules once the supply has followed the change that was just made."""
    update_supply(account)
    return _rules_view(account)


def _rules_view(account: AccountTransaction) -> RulesView:
    state = account.state
    return RulesView(
        commodity=account.commodity,
        unit=state.unit,
        mode=state.rules.mode,
        rules=state.rules.model_dump(exclude={"prepays", "charges"}),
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
                next_at=moment(debt.next_collection(account.now, account.config.zone)),
            )
            for number, debt in sorted(state.debts.items())
        ],
        pending=[_pending_view(entry) for entry in pending_changes(account).ending_after(0)],
        supply=account.meter.supply.status(account.transaction).name.lower(),
    )


def _pending_view(entry: Entry[AccountChange]) -> PendingView:
    change = entry.value
    changes: dict[str, Any] = {**change.switches, **change.limits}
    if change.adjustment:
        changes[f"{change.adjustment[0]}_credit"] = change.adjustment[1]
    return PendingView(id=entry.id, at=from_zigbee(entry.start), by=change.by, changes=changes)
