"""The Price cluster (SE 1.2a D.4)."""

from sedaemon.clusters.periods import Period
from sedaemon.clusters.price.change_of_tenancy import (
    end_standing_charge,
    end_tariff,
    forget_records,
    restart_billing_period,
)
from sedaemon.clusters.price.client import PriceClient
from sedaemon.clusters.price.client_store import ReceivedPrices, labels_of, matrix_of, thresholds_of
from sedaemon.clusters.price.commodity_store import CommodityStore, clipped, pack, unpack
from sedaemon.clusters.price.due_publications import due_prices, due_withdrawals
from sedaemon.clusters.price.missed import PricedAccount
from sedaemon.clusters.price.notices import KindName, NoticeStore
from sedaemon.clusters.price.server import PriceServer
from sedaemon.clusters.price.server_store import DatedPrice, ServerPrices
from sedaemon.clusters.price.timeline import rate_at, rates_between, running_or_next
from sedaemon.clusters.price.values import DIRECTIONS, Direction, Rate, directions_of

__all__ = [
    "DIRECTIONS",
    "CommodityStore",
    "DatedPrice",
    "Direction",
    "KindName",
    "NoticeStore",
    "Period",
    "PriceClient",
    "PriceServer",
    "PricedAccount",
    "Rate",
    "ReceivedPrices",
    "ServerPrices",
    "clipped",
    "directions_of",
    "due_prices",
    "due_withdrawals",
    "end_standing_charge",
    "end_tariff",
    "forget_records",
    "labels_of",
    "matrix_of",
    "pack",
    "rate_at",
    "rates_between",
    "restart_billing_period",
    "running_or_next",
    "thresholds_of",
    "unpack",
]
