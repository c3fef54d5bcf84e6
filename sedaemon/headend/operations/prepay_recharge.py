"""Charging a past span again, after its prices have been corrected."""

from pydantic import Field

from sedaemon.clusters.prepayment import AccountTransaction, corrections
from sedaemon.clusters.price.values import Period
from sedaemon.errors import InputError, SedaemonError
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import Scope, View, When, operation
from sedaemon.headend.operations.meter import Quantity
from sedaemon.headend.operations.prepay import (
    OPERATOR,
    AccountView,
    OfAccount,
    account_view,
    server_of,
)


class Recharge(OfAccount):
    start: When
    end: When | None = Field(None, description="Default: now.")


class RechargeView(View):
    # How many entries were refunded and replaced, and what that added to the balance.
    entries: int
    change: Quantity
    # How many were left as they are, because their time has no price any more.
    unpriced: int
    account: AccountView


@operation("prepay.recharge", Scope.FULL)
async def recharge(site: OperationContext, request: Recharge) -> RechargeView:
    """Charge a past span again at the prices that it has today. Repeating it changes nothing."""
    span = Period(site.past_time(request.start), site.past_time(request.end))
    if span.start > span.end:
        raise InputError("The start is after the end. A time in the past looks like -7d.")

    def job(books: AccountTransaction) -> RechargeView:
        if not books.account.in_money:
            raise InputError("This account is kept in units, so it has no prices.")
        if not books.trusts_clock:
            raise SedaemonError(
                "The clock is in doubt, so nothing is charged. See `prepay status`."
            )
        done = corrections.charge_again(books, span, OPERATOR)
        return RechargeView(
            entries=done.entries,
            change=done.change,
            unpriced=done.unpriced,
            account=account_view(books),
        )

    return await server_of(site, request).transaction(job)
