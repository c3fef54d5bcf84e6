"""The operations that list tariffs, and cancel a tariff or a notice."""

from decimal import Decimal

from sedaemon.clock import from_zigbee
from sedaemon.clusters.amounts import currency_name, label_text, unit_name, unscaled
from sedaemon.clusters.dated import Entry
from sedaemon.clusters.price import (
    DIRECTIONS,
    Direction,
    MultipartTable,
    PriceClient,
    Tariff,
    labels_of,
    matrix_of,
    thresholds_of,
)
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import EventId, Moment, Scope, View, moment, operation
from sedaemon.headend.operations.price import ForCommodity, held_commodity, is_esi, price_server
from sedaemon.store import Transaction
from sedaemon.tariffs.amounts import Amount


class RateView(View):
    """One tier of a tariff, with the prices of its blocks and the thresholds between them."""

    tier: int | None
    label: str | None
    # One for each block.
    prices: list[Amount | None]
    thresholds: list[Amount]


class TariffView(View):
    """A tariff that an ESI serves, or that a device holds."""

    id: int
    name: str
    direction: Direction
    start: Moment
    end: Moment | None
    currency: str
    unit: str
    standing_charge: Amount | None
    # On a device, false until all its parts have been fetched.
    complete: bool
    rates: list[RateView]


class Cancel(ForCommodity):
    """A request to cancel a tariff or a notice by its id."""

    id: EventId


class Cancelled(View):
    """The id and the kind of the tariff or notice that was cancelled."""

    id: int
    kind: str


@operation("price.tariffs", Scope.READ)
async def list_tariffs(context: OperationContext, request: ForCommodity) -> list[TariffView]:
    """List the current and the coming tariffs that an ESI serves, or that a device holds."""
    if is_esi(context):
        return await price_server(context, request.commodity).transaction(
            lambda store: [
                _served(entry)
                for d in DIRECTIONS
                for entry in store.tariffs(d).ending_after(store.now)
            ]
        )
    return await context.node.one(PriceClient).transaction(
        held_commodity(context, request.commodity),
        lambda held: [
            _held(e, d) for d in DIRECTIONS for e in held.tariffs(d).ending_after(held.now)
        ],
    )


@operation("price.cancel", Scope.FULL)
async def cancel(context: OperationContext, request: Cancel) -> Cancelled:
    """Cancel a tariff, critical peak, bill, billing period, CO2 value or currency change."""
    server = price_server(context, request.commodity)
    context.require_clock()

    def emit(transaction: Transaction, kind: str) -> None:
        text = f"Cancelled {kind.replace('_', ' ')} {request.id}."
        transaction.emit("price.cancelled", text, kind=kind, id=request.id)

    kind = await server.change(lambda store: store.cancel(request.id), emit)
    return Cancelled(id=request.id, kind=kind)


def _served(entry: Entry[Tariff]) -> TariffView:
    plan = entry.value.plan
    rates = [
        RateView(
            tier=entry.value.wire_tier(tier) or None,
            label=rate.name,
            prices=[plan.price(tier, block) for block in range(1, plan.block_count + 1)],
            thresholds=list(plan.thresholds(tier)),
        )
        for tier, rate in enumerate(plan.rates, 1)
    ]
    return TariffView(
        id=entry.id,
        start=from_zigbee(entry.start),
        end=moment(entry.end),
        complete=True,
        rates=rates,
        **plan.model_dump(include={"name", "direction", "currency", "unit", "standing_charge"}),
    )


def _held(entry: Entry[MultipartTable], direction: Direction) -> TariffView:
    tariff = entry.value
    info = entry.value.command
    labels = labels_of(tariff)
    charge = info.standing_charge
    by_tier: dict[int, dict[int, Decimal]] = {}
    for (tier, block), price in matrix_of(tariff).items():
        by_tier.setdefault(tier, {})[block] = price
    rates = [
        RateView.model_construct(
            tier=tier or None,
            label=labels.get(tier),
            prices=[prices.get(block) for block in range(1, max(prices) + 1)],
            thresholds=thresholds_of(tariff, tier),
        )
        for tier, prices in sorted(by_tier.items())
    ]
    return TariffView.model_construct(
        id=info.issuer_tariff_id,
        name=label_text(info.tariff_label),
        direction=direction,
        start=from_zigbee(entry.start),
        end=moment(entry.end),
        currency=currency_name(info.currency),
        unit=unit_name(info.unit_of_measure),
        standing_charge=None if charge is None else unscaled(charge, info.trailing_digits),
        complete=tariff.complete,
        rates=rates,
    )
