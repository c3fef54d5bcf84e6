"""The load profile and past consumption that a Metering server derives from its history."""

from typing import Any
from zoneinfo import ZoneInfo

from sedaemon.clusters.metering.history import History
from sedaemon.clusters.metering.meter import Meter
from sedaemon.clusters.metering.periods import Span, start_of
from sedaemon.clusters.periods import DAY
from sedaemon.clusters.price import DIRECTIONS
from sedaemon.config.metering import PROFILE_PERIODS
from sedaemon.store import Transaction
from sedaemon.zcl import metering as wire
from sedaemon.zcl.commodity import DAYS, MONTHS, WEEKS
from sedaemon.zcl.metering import ProfileStatus

# Half a day of half hours, within the default transfer size (D.3.2.2.6.1).
MAX_PERIODS = 24
# How the attributes begin, a period's usual length, and the attributes' bits (Table D-29).
_PAST: dict[Span, tuple[tuple[str, ...], int, int]] = {
    "day": (DAYS, DAY, 24),
    "week": (WEEKS, 7 * DAY, 24),
    "month": (MONTHS, 30 * DAY, 32),
}


def load_profile(
    transaction: Transaction, meter: Meter, request: wire.GetProfile, length: int
) -> wire.GetProfileResponse:
    """Answer Get Profile with completed intervals, the newest first (SE 1.2a D.3.3.3.1.1)."""
    period = PROFILE_PERIODS[length]

    def refusal(status: ProfileStatus) -> wire.GetProfileResponse:
        return wire.GetProfileResponse(request.end_time, status, period, 0, ())

    if request.interval_channel >= len(DIRECTIONS):
        return refusal(ProfileStatus.UNDEFINED_INTERVAL_CHANNEL)
    direction = DIRECTIONS[request.interval_channel]
    if direction == "received" and direction not in meter.registers:
        return refusal(ProfileStatus.INTERVAL_CHANNEL_NOT_SUPPORTED)
    history = History(transaction, meter, direction)
    if not (meter.scale and history.latest and (first := history.first_from(0))):
        return refusal(ProfileStatus.NO_INTERVALS_AVAILABLE)
    end = min(request.end_time or 1 << 32, history.latest["at"]) // length * length
    count = min(
        request.number_of_periods or MAX_PERIODS, MAX_PERIODS, (end - first["at"]) // length
    )
    if count < 1:
        return refusal(ProfileStatus.NO_INTERVALS_AVAILABLE)
    amounts = history.between(range(end, end - count * length - 1, -length), length)
    intervals = tuple(meter.scale.to_wire(amount, 24) for amount in amounts)
    return wire.GetProfileResponse(end, ProfileStatus.SUCCESS, period, count, intervals)


def past_consumption(
    transaction: Transaction, meter: Meter, now: int, length: int, zone: ZoneInfo
) -> dict[str, Any]:
    """Return the Historical Consumption attributes (D.3.2.2.5).

    A period that was not wholly measured is None.
    """
    values: dict[str, Any] = {}
    if (scale := meter.scale) is None:
        return values
    for direction in meter.registers:
        history = History(transaction, meter, direction)
        started = now // length * length
        values[f"current_partial_profile_interval_start_time_{direction}"] = started
        partial = scale.to_wire(history.since(started, length), 24)
        values[f"current_partial_profile_interval_value_{direction}"] = partial
        for span, (names, seconds, bits) in _PAST.items():
            edges = [start_of(span, now, zone, -age) for age in range(len(names))]
            amounts = [history.since(edges[0], seconds), *history.between(edges, seconds)]
            for name, amount in zip(names, amounts, strict=True):
                values[f"{name}_consumption_{direction}"] = scale.to_wire(amount, bits)
    return values
