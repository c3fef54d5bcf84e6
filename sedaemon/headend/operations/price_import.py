"""The operation that imports a file of dated prices, or a tariff."""

import asyncio
import base64
import binascii
from collections.abc import Callable
from typing import Annotated, Literal

from pydantic import Field

from sedaemon.clock import from_zigbee
from sedaemon.clusters.price import (
    Direction,
    PriceServer,
    ServerPrices,
    import_dated_prices,
    import_tariff,
    price_rows,
)
from sedaemon.config.fields import AnyCase
from sedaemon.errors import InputError
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import (
    Moment,
    Scope,
    Text,
    When,
    moment,
    operation,
)
from sedaemon.headend.operations.price import (
    ForCommodity,
    price_server,
)
from sedaemon.headend.operations.price_doubts import (
    Doubted,
    MayBeDoubted,
    checked_change,
)
from sedaemon.store import Transaction
from sedaemon.tariffs import PriceList, ReadOptions, TariffPlan, parse_tariff

_MOST_FILE_CHARACTERS = 24_000_000


class ImportPrices(ForCommodity, MayBeDoubted):
    """A request to load a file of dated prices or a tariff, which carries the file's content."""

    text: Text | None = Field(None, max_length=_MOST_FILE_CHARACTERS, description="The file.")
    data: str | None = Field(
        None, max_length=_MOST_FILE_CHARACTERS, description="Or its bytes, in base64."
    )
    name: Text = Field("the file", max_length=4096, description="For messages.")
    options: ReadOptions = ReadOptions()
    direction: Annotated[Direction, AnyCase] | None = None
    correct: When | None = Field(
        None,
        description="A tariff takes the place of the one in force then, past included. "
        "With any time, dated prices in the past change their own spans alone.",
    )


class Imported(Doubted):
    """What an imported file held, and how much of it was added."""

    kind: Literal["prices", "tariff"]
    format: str
    currency: str
    # The file's prices, or 1 for a tariff, and how many of those were new.
    count: int
    added: int
    negative: int
    start: Moment
    end: Moment | None
    tariff_id: int | None = None
    notes: list[str]


# A server, and the job that stores a file there.
_Import = tuple[PriceServer, Callable[[ServerPrices], Imported]]


@operation("price.import", Scope.FULL)
async def import_prices(context: OperationContext, request: ImportPrices) -> Imported:
    """Load a file of dated prices, or a tariff. A bad file changes nothing."""
    config = context.node.config
    context.node.one(PriceServer)
    context.require_clock()
    options = request.options.with_defaults(config.currency, config.timezone)
    found = await asyncio.to_thread(lambda: parse_tariff(_content(request), request.name, options))
    if isinstance(found, TariffPlan):
        server, job = _tariff_import(context, request, found)
    else:
        server, job = _price_import(context, request, found)

    def emit(transaction: Transaction, imported: Imported) -> None:
        added = imported.added
        if added:
            what = (
                f"the tariff {found.name}" if isinstance(found, TariffPlan) else f"{added:,} prices"
            )
            transaction.emit(
                "price.imported", f"Imported {what}.", commodity=server.commodity, added=added
            )

    return await checked_change(server, request, job, emit)


def _content(request: ImportPrices) -> bytes:
    if (request.text is None) == (request.data is None):
        raise InputError("Give the file as either `text` or `data`.")
    try:
        return base64.b64decode(request.data) if request.data else (request.text or "").encode()
    except (binascii.Error, ValueError):
        raise InputError("data: this is not base64.") from None


def _price_import(context: OperationContext, request: ImportPrices, found: PriceList) -> _Import:
    server = price_server(context, request.commodity)
    direction = request.direction or "delivered"
    rows = price_rows(found)

    def job(store: ServerPrices) -> Imported:
        outcome, notes = import_dated_prices(store, rows, direction, corrects=bool(request.correct))
        return Imported(
            kind="prices",
            format=found.format,
            currency=found.currency,
            count=len(rows),
            added=outcome.added,
            negative=sum(each.price < 0 for each in found.prices),
            start=from_zigbee(rows[0].start),
            end=moment(rows[-1].end),
            notes=[*found.notes, *notes],
        )

    return server, job


def _tariff_import(context: OperationContext, request: ImportPrices, plan: TariffPlan) -> _Import:
    for name in ("commodity", "direction"):
        if getattr(request, name) not in (None, getattr(plan, name)):
            raise InputError(
                f"The tariff's {name} is {getattr(plan, name)}, not {getattr(request, name)}. "
                f"Change its `{name}:` line, or leave the option out."
            )
    server = price_server(context, plan.commodity)

    def job(store: ServerPrices) -> Imported:
        entry, outcome, notes = import_tariff(store, plan, request.correct)
        return Imported(
            kind="tariff",
            format=plan.format,
            currency=plan.currency,
            count=1,
            added=outcome.added,
            negative=sum(price < 0 for price in plan.price_matrix.values()),
            start=from_zigbee(entry.start),
            end=moment(entry.end),
            tariff_id=entry.id,
            notes=notes,
        )

    return server, job
