"""Hides a former tenant's data from devices (SE 1.2a Table D-164).

It works on what crosses the air, so it serves a mirror, whose meter may hide nothing, as well as
our own servers. The operator's records are untouched. Whatever is not named here or in
`visibility.py` is hidden.

A second filter here adds the site id and the customer id to the Metering attributes.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from sedaemon.clusters.device_management import visibility
from sedaemon.clusters.device_management.tenancy import HiddenBefore, TenancyState, as_octets
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import Cluster, ClusterMiddleware
from sedaemon.zcl import alarms, events, metering, prepayment, price
from sedaemon.zcl.command import Command

_LATEST = 0xFFFFFFFE
# These tell of the present, or of the supplier's tariff.
_IMPERSONAL = (
    metering.RequestFastPollModeResponse,
    metering.ScheduleSnapshotResponse,
    metering.TakeSnapshotResponse,
    metering.StartSamplingResponse,
    metering.SupplyStatusResponse,
    prepayment.ChangePaymentModeResponse,
    price.PublishPrice,
    price.PublishBlockPeriod,
    price.PublishConversionFactor,
    price.PublishCalorificValue,
    price.PublishTariffInformation,
    price.PublishPriceMatrix,
    price.PublishBlockThresholds,
    price.PublishCO2Value,
    price.PublishTierLabels,
    price.PublishBillingPeriod,
    price.PublishCPPEvent,
    price.PublishCurrencyConversion,
    price.CancelTariff,
    events.ClearEventLogResponse,
    # Its search was narrowed on the way in.
    events.PublishEventLog,
    # Their servers have asked `shows`.
    prepayment.ConsumerTopUpResponse,
    alarms.Alarm,
    alarms.GetAlarmResponse,
)
_Layout = metering.SnapshotPayloadType
_WITHOUT_BLOCKS = (
    _Layout.TOU_DELIVERED,
    _Layout.TOU_RECEIVED,
    _Layout.TOU_DELIVERED_NO_BILLING,
    _Layout.TOU_RECEIVED_NO_BILLING,
    _Layout.DATA_UNAVAILABLE,
)
_WITHOUT_BILLS = (
    _Layout.TOU_DELIVERED_NO_BILLING,
    _Layout.TOU_RECEIVED_NO_BILLING,
    _Layout.BLOCK_DELIVERED_NO_BILLING,
    _Layout.BLOCK_RECEIVED_NO_BILLING,
    _Layout.DATA_UNAVAILABLE,
)


class TenancyHistoryFilter(ClusterMiddleware):
    """Narrows the requests to one server, and removes from its answers what is hidden."""

    def __init__(
        self,
        server: Cluster,
        hidden_before: Callable[[], HiddenBefore],
        reported_at: Callable[[str], int] | None = None,
    ) -> None:
        """`reported_at` dates each attribute of a mirror. Our own values are as of now."""
        self._node = server.node
        self._cluster = server.definition
        self._hidden_before = hidden_before
        self._reported_at = reported_at

    def inbound(self, command: Command, eui64: Eui64) -> Command:
        """Narrow a search, so that its offsets and counts leave out what is hidden."""
        match command:
            case metering.GetSnapshot() | prepayment.GetPrepaySnapshot():
                first = self._first_snapshot(command, eui64)
                if isinstance(command, metering.GetSnapshot) and self._reported_at is None:
                    # All of ours from a block period have its counters.
                    first = max(first, self._first_after(self._hidden_before().blocks, eui64))
                first = min(first, _LATEST)
                return replace(command, earliest_start_time=max(command.earliest_start_time, first))
            case metering.GetSampledData():
                first = min(self._first_interval(eui64), _LATEST)
                return replace(
                    command, earliest_sample_time=max(command.earliest_sample_time, first)
                )
            case price.GetConsolidatedBill():
                first = min(self._hidden_before().transactions, _LATEST)
                return replace(command, earliest_start_time=max(command.earliest_start_time, first))
            case events.GetEventLog():
                return replace(
                    command, start_time=max(command.start_time, self._first_event(eui64))
                )
        return command

    def outbound(self, command: Command, eui64: Eui64) -> Command | None:
        match command:
            case metering.GetProfileResponse():
                return _profile_from(command, self._first_interval(eui64))
            case metering.GetSampledDataResponse():
                return _samples_from(command, self._first_interval(eui64))
            case metering.PublishSnapshot():
                time = command.snapshot_time
                first = self._first_registers(command, eui64)
            case prepayment.PublishPrepaySnapshot():
                time = command.snapshot_time
                first = self._first_snapshot(command, eui64)
            case prepayment.PublishTopUpLog():
                first = self._hidden_before().transactions
                top_ups = tuple(each for each in command.top_ups if each.top_up_time >= first)
                return _log_part(replace(command, top_ups=top_ups), bool(top_ups), first)
            case prepayment.PublishDebtLog():
                first = self._hidden_before().transactions
                debts = tuple(each for each in command.debts if each.collection_time >= first)
                return _log_part(replace(command, debts=debts), bool(debts), first)
            case price.PublishConsolidatedBill():
                time = command.billing_period_start_time
                first = self._hidden_before().transactions
            case price.PublishCreditPayment():
                time = command.credit_payment_date
                first = self._hidden_before().transactions
            case events.PublishEvent():
                time = command.event_time
                first = self._first_event(eui64)
            case _:
                # The general commands carry attributes, which have been screened.
                is_named = command.cluster_id is None or isinstance(command, _IMPERSONAL)
                return command if is_named or self._hidden_before() == HiddenBefore() else None
        return command if time >= first else None

    def attributes(self, values: Mapping[str, Any]) -> Mapping[str, Any]:
        hidden = self._hidden_before()
        if hidden == HiddenBefore():
            return values
        now = max(self._node.clock.zigbee_now(), 0)
        zone = self._node.config.zone
        # Consumption is that of the periods in which the meter was last read.
        read_at = min(now, values.get("reading_snapshot_time") or now)

        def is_shown(name: str) -> bool:
            if (rule := visibility.rule_for(self._cluster, name)) is None:
                return False
            test, match = rule
            time = min(now, self._reported_at(name)) if self._reported_at else now
            return test(visibility.Value(match, time, min(time, read_at), values, hidden, zone))

        return {name: value if is_shown(name) else None for name, value in values.items()}

    def shows(self, time: int, eui64: Eui64) -> bool:
        # Top-ups are kept from an ESI too, since its mirror would pass them on.
        is_top_up = self._cluster is prepayment.CLUSTER
        first = self._hidden_before().transactions if is_top_up else self._first_event(eui64)
        return max(time, 0) >= first

    def _first_interval(self, eui64: Eui64) -> int:
        hidden = self._hidden_before()
        return hidden.erased if self._node.is_esi(eui64) else hidden.history

    def _first_snapshot(self, command: Command, eui64: Eui64) -> int:
        """Return the earliest time shown. A snapshot at the change is the former tenant's."""
        is_meter = command.cluster_id == metering.CLUSTER.id
        time = self._hidden_before().history if is_meter else self._first_event(eui64)
        return self._first_after(time, eui64)

    def _first_registers(self, snapshot: metering.PublishSnapshot, eui64: Eui64) -> int:
        """Return from when a snapshot's layout holds no total that reaches back too far."""
        hidden = self._hidden_before()
        layout = snapshot.snapshot_payload_type
        blocks = 0 if layout in _WITHOUT_BLOCKS else hidden.blocks
        bills = 0 if layout in _WITHOUT_BILLS else hidden.bills
        return self._first_after(max(hidden.history, blocks, bills), eui64)

    def _first_after(self, time: int, eui64: Eui64) -> int:
        return time + 1 if time and not self._node.is_esi(eui64) else 0

    def _first_event(self, eui64: Eui64) -> int:
        hidden = self._hidden_before()
        return 0 if self._node.is_esi(eui64) else max(hidden.history, hidden.transactions)


class SiteIdAttributes(ClusterMiddleware):
    """Adds the two Metering attributes that Device Management sets (D.10.2.4.4, D.10.2.4.7)."""

    def __init__(self, tenancy: Callable[[], TenancyState]) -> None:
        self._tenancy = tenancy

    def attributes(self, values: Mapping[str, Any]) -> Mapping[str, Any]:
        tenancy = self._tenancy()
        own = {"site_id": tenancy.site_id, "customer_id_number": tenancy.customer_id}
        return {**values, **{n: as_octets(text) for n, text in own.items() if text is not None}}


def _profile_from(answer: metering.GetProfileResponse, first: int) -> metering.GetProfileResponse:
    if not (first and answer.intervals):
        return answer
    length = answer.profile_interval_period.seconds
    intervals = answer.intervals[: max(answer.end_time - first, 0) // length] if length else ()
    status = answer.status if intervals else metering.ProfileStatus.NO_INTERVALS_AVAILABLE
    return replace(
        answer, status=status, number_of_periods_delivered=len(intervals), intervals=intervals
    )


def _samples_from(
    answer: metering.GetSampledDataResponse, first: int
) -> metering.GetSampledDataResponse:
    """Blank the samples whose interval began before `first`. A sample's time is its end."""
    step = answer.sample_request_interval
    began = answer.sample_start_time - step
    samples = [
        None if first and began + index * step < first else sample
        for index, sample in enumerate(answer.samples)
    ]
    return replace(answer, samples=tuple(samples))


def _log_part(
    part: prepayment.PublishTopUpLog | prepayment.PublishDebtLog, has_records: bool, first: int
) -> Command | None:
    """Return a part of a log, or None (NOT_FOUND) if it is the only one and all hidden.

    The empty parts of a longer log are sent, to keep its numbering.
    """
    return None if first and not has_records and part.total_number_of_commands == 1 else part
