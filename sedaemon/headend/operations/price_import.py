"""Importing a file of dated prices, or a tariff."""

import asyncio
import base64
import binascii
from collections.abc import Callable
from typing import Annotated, Literal

from pydantic import Field

from sedaemon.clock import from_zigbee
from sedaemon.clusters.price import PriceServer
from sedaemon.clusters.price.server_store import ServerPrices, price_rows
from sedaemon.clusters.price.values import Direction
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
    counted,
    currency_notes,
    past_time_in,
    price_server,
    put_with_notes,
    recharge_notes,
)
from sedaemon.headend.operations.price_doubts import (
    Doubted,
    MayBeDoubted,
    checked_order,
    doubt_notes,
)
from sedaemon.tariffs import PriceList, ReadOptions, TariffPlan, parse_tariff
from sedaemon.tariffs.plausibility import implausible_in_plan

_MOST_FILE_CHARACTERS = 24_000_000


class ImportPrices(ForCommodity, MayBeDoubted):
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


# A server, and the transaction that stores a file there.
_Order = tuple[PriceServer, Callable[[ServerPrices], Imported]]


@operation("price.import", Scope.FULL)
async def import_prices(site: OperationContext, request: ImportPrices) -> Imported:
    """Load a file of dated prices, or a tariff. A bad file changes nothing."""
    config = site.node.config
    site.node.one(PriceServer)
    site.require_clock()
    options = request.options.with_defaults(config.currency, config.timezone)
    found = await asyncio.to_thread(lambda: parse_tariff(_content(request), request.name, options))
    if isinstance(found, TariffPlan):
        server, store = _adoption(site, request, found)
    else:
        server, store = _loading(site, request, found)
    imported, is_stored = await checked_order(server, request, store)
    if is_stored and imported.added:
        what = f"the tariff {found.name}" if isinstance(found, TariffPlan) else None
        text = f"Imported {what or f'{imported.added:,} prices'}."
        site.node.events.emit(
            "price.imported", text, commodity=server.commodity, added=imported.added
        )
    return imported


def _content(request: ImportPrices) -> bytes:
    if (request.text is None) == (request.data is None):
        raise InputError("Give the file as either `text` or `data`.")
    try:
        return base64.b64decode(request.data) if request.data else (request.text or "").encode()
    except (binascii.Error, ValueError):
        raise InputError("data: this is not base64.") from None


def _loading(site: OperationContext, request: ImportPrices, found: PriceList) -> _Order:
    server = price_server(site, request.commodity)
    direction = request.direction or "delivered"
    if server.commodity == "water":
        raise InputError("The file's prices are per kWh. Price water with a YAML tariff.")
    rows = price_rows(found)

    def store(book: ServerPrices) -> Imported:
        outcome, notes = put_with_notes(book, rows, direction, corrects=bool(request.correct))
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

    return server, store


def _adoption(site: OperationContext, request: ImportPrices, plan: TariffPlan) -> _Order:
    for name in ("commodity", "direction"):
        if getattr(request, name) not in (None, getattr(plan, name)):
            raise InputError(
                f"The tariff's {name} is {getattr(plan, name)}, not {getattr(request, name)}. "
                f"Change its `{name}:` line, or leave the option out."
            )
    server = price_server(site, plan.commodity)

    def store(book: ServerPrices) -> Imported:
        if request.correct:
            entry, outcome = book.correct_tariff(plan, past_time_in(book, request.correct))
        else:
            entry, outcome = book.adopt(plan)
        # The file's reader judged its amounts too, but without knowing this site.
        questions = implausible_in_plan(plan).values()
        notes = [note for note in plan.notes if note not in questions]
        notes += currency_notes(book, plan.currency, entry.start) + doubt_notes(book)
        if request.correct:
            notes += recharge_notes(book, entry.start)
        if negative := sum(price < 0 for price in plan.price_matrix.values()):
            notes.append(
                "Devices cannot take a negative price, so such a rate is published as zero."
            )
        if outcome.removed_prices:
            notes.append(f"It replaces {counted(outcome.removed_prices, 'dated price')}.")
        if book.prices(plan.direction).ending_after(max(entry.start, book.now), 1):
            notes.append("Dated prices override it. `sedaemon price clear` withdraws them.")
        if outcome.removed_tariffs:
            notes.append(f"It replaces {counted(outcome.removed_tariffs, 'tariff')} not yet begun.")
        return Imported(
            kind="tariff",
            format=plan.format,
            currency=plan.currency,
            count=1,
            added=outcome.added,
            negative=negative,
            start=from_zigbee(entry.start),
            end=moment(entry.end),
            tariff_id=entry.id,
            notes=notes,
        )

    return server, store
