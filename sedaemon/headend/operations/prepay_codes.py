"""Top-up codes: issuing, listing and cancelling them."""

import asyncio
from decimal import Decimal
from sqlite3 import Row
from textwrap import wrap
from typing import Annotated, Literal

from pydantic import Field

from sedaemon.clock import from_zigbee
from sedaemon.clusters.prepayment import AccountTransaction, codes
from sedaemon.clusters.price.values import minor_digits
from sedaemon.config.fields import AnyCase
from sedaemon.errors import InputError
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import Moment, Scope, View, moment, operation
from sedaemon.headend.operations.meter import Quantity
from sedaemon.headend.operations.prepay import (
    OfAccount,
    server_of,
)
from sedaemon.headend.operations.prepay_account import ById
from sedaemon.tariffs.amounts import Amount, decimal_places


class Issue(OfAccount):
    amount: Annotated[Amount, Field(gt=0)]
    count: int = Field(1, ge=1, le=100)


class ListCodes(OfAccount):
    state: Annotated[Literal["unused", "used", "cancelled"], AnyCase] | None = None
    limit: int = Field(100, ge=1, le=codes.MAX_UNUSED)


class NewCode(View):
    id: int
    code: str = Field(repr=False)
    amount: Quantity
    unit: str


class CodeView(View):
    id: int
    amount: Quantity
    unit: str
    state: str
    issued_at: Moment
    closed_at: Moment | None


@operation("prepay.issue", Scope.LOCAL)
async def issue(site: OperationContext, request: Issue) -> list[NewCode]:
    """New top-up codes. They are not stored, so this is the only time that they are shown."""
    site.require_clock()

    def job(books: AccountTransaction) -> list[NewCode]:
        account = books.account
        amount = request.amount
        if account.in_money and decimal_places([amount]) > minor_digits(account.unit):
            raise InputError(f"{amount:f} is not an amount of {account.unit} that can be paid.")
        if books.step and books.to_wire(amount) is None:
            raise InputError(f"{books.words(amount)} is more than devices can show.")
        return [
            NewCode(id=serial, code=" ".join(wrap(code, 4)), amount=amount, unit=account.unit)
            for serial, code in codes.issue(books, amount, request.count)
        ]

    return await server_of(site, request).transaction(job)


@operation("prepay.codes", Scope.READ)
async def list_codes(site: OperationContext, request: ListCodes) -> list[CodeView]:
    """What has become of the codes, the newest first."""
    server = server_of(site, request)
    rows = await server.look(lambda books: codes.listed(books, request.state, request.limit))
    return await asyncio.to_thread(list, map(_code_view, rows))


@operation("prepay.cancel_code", Scope.FULL)
async def cancel_code(site: OperationContext, request: ById) -> None:
    """Make an unused code invalid."""
    await server_of(site, request).transaction(lambda books: codes.cancel(books, request.id))


def _code_view(row: Row) -> CodeView:
    return CodeView(
        id=row["serial"],
        amount=Decimal(row["amount"]),
        unit=row["unit"],
        state=row["state"],
        issued_at=from_zigbee(row["issued_at"]),
        closed_at=moment(row["closed_at"]),
    )
