"""The operations that issue, list and cancel top-up codes."""

import asyncio
from textwrap import wrap
from typing import Annotated, Literal

from pydantic import Field

from sedaemon.clock import from_zigbee
from sedaemon.clusters.prepayment import (
    MAX_UNUSED_CODES,
    AccountTransaction,
    IssuedCode,
    cancel_code,
    issue_codes,
    issued_codes,
)
from sedaemon.config.fields import AnyCase
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import Moment, Scope, View, moment, operation
from sedaemon.headend.operations.meter import Quantity
from sedaemon.headend.operations.prepay import (
    OfAccount,
    server_of,
)
from sedaemon.headend.operations.prepay_account import ById
from sedaemon.tariffs.amounts import Amount


class Issue(OfAccount):
    """A request for new top-up codes of one amount."""

    amount: Annotated[Amount, Field(gt=0)]
    count: int = Field(1, ge=1, le=100)


class ListCodes(OfAccount):
    """A request for the newest top-up codes, or for those in one state."""

    state: Annotated[Literal["unused", "used", "cancelled"], AnyCase] | None = None
    limit: int = Field(100, ge=1, le=MAX_UNUSED_CODES)


class NewCode(View):
    """A top-up code that has just been issued, with the digits that are shown only once."""

    id: int
    code: str = Field(repr=False)
    amount: Quantity
    unit: str


class CodeView(View):
    """What has become of a top-up code, without its digits."""

    id: int
    amount: Quantity
    unit: str
    state: str
    issued_at: Moment
    closed_at: Moment | None


@operation("prepay.issue", Scope.LOCAL)
async def issue(context: OperationContext, request: Issue) -> list[NewCode]:
    """Issue new top-up codes. They are not stored, so they are shown only this once."""
    context.require_clock()

    def job(account: AccountTransaction) -> list[NewCode]:
        state = account.state
        amount = request.amount
        return [
            NewCode(id=serial, code=" ".join(wrap(code, 4)), amount=amount, unit=state.unit)
            for serial, code in issue_codes(account, amount, request.count)
        ]

    return await server_of(context, request).transaction(job)


@operation("prepay.codes", Scope.READ)
async def list_codes(context: OperationContext, request: ListCodes) -> list[CodeView]:
    """List what has become of the top-up codes, the newest first."""
    server = server_of(context, request)
    codes = await server.preview(
        lambda account: issued_codes(account, request.state, request.limit)
    )
    return await asyncio.to_thread(list, map(_code_view, codes))


@operation("prepay.cancel_code", Scope.FULL)
async def cancel(context: OperationContext, request: ById) -> None:
    """Make an unused code invalid."""
    await server_of(context, request).transaction(lambda account: cancel_code(account, request.id))


def _code_view(code: IssuedCode) -> CodeView:
    return CodeView(
        id=code.serial,
        amount=code.amount,
        unit=code.unit,
        state=code.state,
        issued_at=from_zigbee(code.issued_at),
        closed_at=moment(code.closed_at),
    )
