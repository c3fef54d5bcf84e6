"""The operation that charges past consumption again, after its prices have been corrected.

The ledger's entries are refunded and replaced. "Recharge" does not mean a top-up.
"""

from pydantic import Field

from sedaemon.clusters.periods import Period
from sedaemon.clusters.prepayment import AccountTransaction, recharge_span
from sedaemon.errors import InputError
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import Scope, View, When, operation
from sedaemon.headend.operations.meter import Quantity
from sedaemon.headend.operations.prepay import (
    AccountView,
    OfAccount,
    account_view,
    server_of,
)


class Recharge(OfAccount):
    """A request to charge a past span again at the prices that it has today."""

    start: When
    end: When | None = Field(None, description="Default: now.")


class RechargeView(View):
    """What charging a span again has changed, with the account as it is afterwards."""

    # How many entries were refunded and replaced, and what that added to the balance.
    entries: int
    change: Quantity
    # How many were left as they are, because their time has no price any more.
    unpriced: int
    account: AccountView


@operation("prepay.recharge", Scope.FULL)
async def recharge(context: OperationContext, request: Recharge) -> RechargeView:
    """Charge a past span again at the prices that it has today. Repeating it changes nothing."""
    span = Period(context.past_time(request.start), context.past_time(request.end))
    if span.start > span.end:
        raise InputError("The start is after the end. A time in the past looks like -7d.")

    def job(account: AccountTransaction) -> RechargeView:
        done = recharge_span(account, span)
        return RechargeView(
            entries=done.entries,
            change=done.change,
            unpriced=done.unpriced,
            account=account_view(account),
        )

    return await server_of(context, request).transaction(job)
