"""The Metering cluster serves meters, reads other devices' and switches supplies (SE 1.2a D.3).

Every reading is checked and stored through `registry.py`. A served meter is one that this daemon
offers to devices, from readings that the operator feeds in or that a joined meter gives.
"""

from sedaemon.clusters.metering.active_tariff import ActiveTariff, prices_of, tariff_at
from sedaemon.clusters.metering.alarms import AlarmsServer
from sedaemon.clusters.metering.client import MeteringClient, named_values
from sedaemon.clusters.metering.feed import FEEDER_SLACK_SECONDS, ReadingFeed, fed_scale
from sedaemon.clusters.metering.gaps import fetch_profiles, gaps_in
from sedaemon.clusters.metering.history import History, scale_of
from sedaemon.clusters.metering.meter import (
    IDENTITY,
    SUMMATIONS,
    ConsumptionInterval,
    Meter,
    Revision,
)
from sedaemon.clusters.metering.operator_supply import (
    cancel_delayed_change,
    change_remote_supply,
    change_served_supply,
    require_contactor,
    supplied_commodity,
)
from sedaemon.clusters.metering.periods import Span, period_edges, shifted, start_of
from sedaemon.clusters.metering.registry import MeterRegistry
from sedaemon.clusters.metering.sampling import MAX_SESSIONS_PER_DEVICE
from sedaemon.clusters.metering.scale import (
    DEVICE_TYPES,
    FORMATTING,
    Scale,
    commodity_of,
    exact,
    rate_name,
    signed_demand,
    unit_name,
)
from sedaemon.clusters.metering.server import MeteringServer
from sedaemon.clusters.metering.snapshots import MAX_SCHEDULES_PER_DEVICE, Snapshot
from sedaemon.clusters.metering.supply import (
    ARMED,
    CLOCK_SLACK_SECONDS,
    ON,
    SupplyChange,
    cut_notice,
)
from sedaemon.clusters.metering.supply_forwarder import ChangeSupplyForwarder
from sedaemon.clusters.metering.tou_registers import (
    Consumption,
    Rating,
    TierBlockSummations,
    step_of,
)
from sedaemon.clusters.periods import DAY

__all__ = [
    "ARMED",
    "CLOCK_SLACK_SECONDS",
    "DAY",
    "DEVICE_TYPES",
    "FEEDER_SLACK_SECONDS",
    "FORMATTING",
    "IDENTITY",
    "MAX_SCHEDULES_PER_DEVICE",
    "MAX_SESSIONS_PER_DEVICE",
    "ON",
    "SUMMATIONS",
    "ActiveTariff",
    "AlarmsServer",
    "ChangeSupplyForwarder",
    "Consumption",
    "ConsumptionInterval",
    "History",
    "Meter",
    "MeterRegistry",
    "MeteringClient",
    "MeteringServer",
    "Rating",
    "ReadingFeed",
    "Revision",
    "Scale",
    "Snapshot",
    "Span",
    "SupplyChange",
    "TierBlockSummations",
    "cancel_delayed_change",
    "change_remote_supply",
    "change_served_supply",
    "commodity_of",
    "cut_notice",
    "exact",
    "fed_scale",
    "fetch_profiles",
    "gaps_in",
    "named_values",
    "period_edges",
    "prices_of",
    "rate_name",
    "require_contactor",
    "scale_of",
    "shifted",
    "signed_demand",
    "start_of",
    "step_of",
    "supplied_commodity",
    "tariff_at",
    "unit_name",
]
