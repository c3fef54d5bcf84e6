"""The operations that list and confirm implausible prices, which are stored with a doubt.

Such a price cannot lead to a cut until it is confirmed. The orders that set prices run through
`checked_change`, which rolls one back and returns its doubts if the caller wants to ask first.
"""

from collections.abc import Callable
from typing import TypeVar, cast

from pydantic import Field

from sedaemon.clusters.price import Direction, DoubtKind, OpenDoubt, PriceServer, ServerPrices
from sedaemon.errors import InputError
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import EventId, Moment, Request, Scope, View, moment, operation
from sedaemon.store import Transaction
from sedaemon.tariffs.plan import Commodity


class MayBeDoubted(Request):
    """A request that says what to do if one of its amounts is implausible."""

    confirm: bool = Field(False, description="An implausible amount is meant, and raises no doubt.")
    ask_first: bool = Field(
        False, description="If an amount is implausible, change nothing and return `doubts`."
    )


class Doubted(View):
    """A result that lists the doubts about a request's implausible amounts."""

    # Why its amounts are implausible. With `ask_first`, any means that nothing has changed.
    doubts: list[str] = Field(default_factory=list)


class DoubtView(View):
    """A doubt about an implausible price, with the spans that it concerns."""

    id: int
    commodity: Commodity
    direction: Direction
    kind: DoubtKind
    question: str
    # Of its prices. Both are null once those have been replaced.
    start: Moment | None
    end: Moment | None
    # What an account has been charged for at those prices, and not charged again since.
    charged_start: Moment | None
    charged_end: Moment | None


class Confirm(Request):
    """A request to confirm one open doubt, or all of them."""

    id: EventId | None = Field(None, description="Default: the only open doubt.")
    all: bool = Field(False, description="Confirm every open doubt.")


class _HeldBackError(InputError):
    """Rolls back an order that is to be asked about first."""

    def __init__(self, result: Doubted) -> None:
        super().__init__(" ".join(result.doubts))
        self.result = result


V = TypeVar("V", bound=Doubted)


async def checked_change(
    server: PriceServer,
    request: MayBeDoubted,
    job: Callable[[ServerPrices], V],
    emit: Callable[[Transaction, V], object],
) -> V:
    """Carry out an order that holds prices, unless it raises a doubt that is to be asked first."""

    def checked(store: ServerPrices) -> V:
        store.confirms = request.confirm
        result = job(store)
        questions = [doubt.question for doubt in store.raised.values()]
        result = result.model_copy(update={"doubts": questions})
        if request.ask_first and questions:
            raise _HeldBackError(result)
        return result

    try:
        return await server.change(checked, emit)
    except _HeldBackError as error:
        return cast(V, error.result)


@operation("price.doubts", Scope.READ)
async def list_doubts(context: OperationContext, _request: Request) -> list[DoubtView]:
    """List the implausible prices that are neither confirmed nor put right."""
    context.node.one(PriceServer)
    return [
        _view(server.commodity, each)
        for server in context.node.all(PriceServer)
        for each in await server.transaction(lambda store: store.doubts.open())
    ]


@operation("price.confirm", Scope.FULL)
async def confirm(context: OperationContext, request: Confirm) -> list[DoubtView]:
    """Confirm that an implausible price is meant, so that it may lead to a cut."""
    doubts = await list_doubts(context, Request())
    if request.id is not None:
        doubts = [each for each in doubts if each.id == request.id]
        if not doubts:
            raise InputError(f"No open doubt has the id {request.id}. See `sedaemon price doubts`.")
    elif len(doubts) > 1 and not request.all:
        raise InputError(
            f"{len(doubts):,} doubts are open. Give an id from `sedaemon price doubts`, or --all."
        )
    for server in context.node.all(PriceServer):
        if ids := [each.id for each in doubts if each.commodity == server.commodity]:
            await server.confirm_doubts(ids)
    return doubts


def _view(commodity: Commodity, found: OpenDoubt) -> DoubtView:
    start, end = found.period or (None, None)
    charged_start, charged_end = found.doubt.charged or (None, None)
    return DoubtView(
        id=found.id,
        commodity=commodity,
        direction=found.doubt.direction,
        kind=found.doubt.kind,
        question=found.doubt.question,
        start=moment(start),
        end=moment(end),
        charged_start=moment(charged_start),
        charged_end=moment(charged_end),
    )
