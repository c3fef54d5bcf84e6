"""Records the price orders given while the clock may be wrong, and repeats them once it is right.

An order such as "0.245 from now" is obeyed at once, whatever the clock says. By a clock that is
three days behind, it replaces three days of true prices; by one that is ahead, it will not be in
force. So before the first such order the stored prices are copied. When the clock is corrected,
the copy is put back and the orders are given again, each at the time that it was really given.

It is kept in memory. Only `forget` may be called outside the store's thread.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from sedaemon.clock import Clock
from sedaemon.clusters.price import notices, tariff
from sedaemon.clusters.price.doubts import Doubt
from sedaemon.clusters.price.server_store import ServerPrices
from sedaemon.clusters.price.values import DIRECTIONS
from sedaemon.errors import InputError
from sedaemon.time_service import TimeService

R = TypeVar("R")
Rows = list[tuple[Any, ...]]

# Once so many are recorded, they stand as they were dated, and the record begins anew.
MOST_ORDERS = 32
# Doubts are not put back, since one that has been charged for must stay open.
_SCHEDULES = [
    f"{name}.{direction}"
    for name in ("prices", "tariffs", "critical_peak")
    for direction in DIRECTIONS
]


class _Order(NamedTuple):
    at: int
    job: Callable[[ServerPrices], object]


class Replay(NamedTuple):
    """The outcome of carrying out the recorded orders again."""

    orders: int
    # The errors of those that could not be carried out at the right time.
    refusals: list[str]
    raised: dict[int, Doubt]


def is_doubtful(clock: Clock) -> bool:
    """Return whether a time service may yet correct the clock."""
    is_awaited = clock.is_assumed() and clock.time_service() is not TimeService.ABSENT
    return is_awaited or not clock.is_verified()


class RecentOrders:
    """The orders given by a doubtful clock, and a copy of the prices from before them."""

    def __init__(self) -> None:
        # The copy and the orders since, as one value so that `forget` drops both at once.
        self._record: tuple[Rows, tuple[_Order, ...]] | None = None

    def carry_out(
        self, job: Callable[[ServerPrices], R], store: ServerPrices, *, records: bool
    ) -> R:
        """Carry out an order, and record it if the clock was doubtful when it was given."""
        if not records:
            self.forget()
            return job(store)
        record = self._record
        if record is None or len(record[1]) >= MOST_ORDERS:
            record = store.copy_of(_SCHEDULES), ()
        result = job(store)
        rows_before, orders = record
        self._record = rows_before, (*orders, _Order(store.now, job))
        return result

    def discard(self, job: Callable[[ServerPrices], object]) -> None:
        """Take out an order whose transaction was rolled back."""
        if record := self._record:
            rows_before, orders = record
            self._record = rows_before, tuple(each for each in orders if each.job is not job)

    def forget(self) -> None:
        """Let the orders stand as they were dated."""
        self._record = None

    def replay(self, store: ServerPrices, seconds: int) -> Replay:
        """Undo the recorded orders, and carry each out again so many seconds later."""
        rows_before, orders = self._record or ([], ())
        self.forget()
        done = Replay(len(orders), [], {})
        if orders:
            _restore(store, rows_before)
        for order in orders:
            then = ServerPrices(store.node, store.commodity, store.transaction, order.at + seconds)
            store.transaction.execute("SAVEPOINT before_order")
            try:
                order.job(then)
                done.raised.update(then.raised)
            except InputError as error:
                store.transaction.execute("ROLLBACK TO before_order")
                done.refusals.append(str(error))
        return done


def _restore(store: ServerPrices, rows: Rows) -> None:
    """Put a copy back, and cancel on devices the tariffs and peaks that are not in it."""
    tariffs = [entry for direction in DIRECTIONS for entry in store.tariffs(direction).newest()]
    peaks = {
        direction: store.notices("critical_peak", direction).newest() for direction in DIRECTIONS
    }
    store.put_back(_SCHEDULES, rows)
    for entry in tariffs:
        if store.find_tariff(entry.id) is None:
            store.push_cancellation(tariff.cancellation(entry))
    for direction, held in peaks.items():
        for peak in held:
            if store.notices("critical_peak", direction).get(peak.id) is None:
                store.push_cancellation(notices.cancellation(peak.value.command))
