"""The Price cluster (SE 1.2a D.4).

The server stores what an operator orders (server_store.py), works out the true rate at each time
(timeline.py), and tells devices of it (due_publications.py). The client stores what it is told
(client_store.py). The Calendar cluster builds on the same stores and multipart tables.
"""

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
from sedaemon.clusters.price.dated_prices import DatedPrice, price_rows
from sedaemon.clusters.price.doubts import DoubtKind, OpenDoubt
from sedaemon.clusters.price.due_publications import CURRENT_AND_NEXT, due_prices, due_withdrawals
from sedaemon.clusters.price.missed import PricedAccount
from sedaemon.clusters.price.multipart import (
    MultipartTable,
    add_parts,
    ask_optional,
    fetch_tables,
    keep_fetching,
)
from sedaemon.clusters.price.notice_fields import notice_details
from sedaemon.clusters.price.notice_orders import (
    OldData,
    publish_bill,
    publish_billing_period,
    publish_calorific_value,
    publish_co2,
    publish_conversion_factor,
    publish_currency_change,
    publish_payment,
    publish_peak,
)
from sedaemon.clusters.price.notices import KindName, NoticeStore, PriceNotice, kind_of
from sedaemon.clusters.price.orders import (
    correct_past_price,
    import_dated_prices,
    import_tariff,
    set_dated_price,
    time_in,
)
from sedaemon.clusters.price.overlay import TimedPrices, overlay_prices
from sedaemon.clusters.price.publish_price import issued_prices, published_prices
from sedaemon.clusters.price.server import PriceServer
from sedaemon.clusters.price.server_store import ServerPrices
from sedaemon.clusters.price.tariff import Tariff
from sedaemon.clusters.price.timeline import rate_at, rates_between, running_or_next
from sedaemon.clusters.price.values import (
    DIRECTIONS,
    Direction,
    Rate,
    Source,
    directions_of,
    tariff_type,
)

__all__ = [
    "CURRENT_AND_NEXT",
    "DIRECTIONS",
    "CommodityStore",
    "DatedPrice",
    "Direction",
    "DoubtKind",
    "KindName",
    "MultipartTable",
    "NoticeStore",
    "OldData",
    "OpenDoubt",
    "Period",
    "PriceClient",
    "PriceNotice",
    "PriceServer",
    "PricedAccount",
    "Rate",
    "ReceivedPrices",
    "ServerPrices",
    "Source",
    "Tariff",
    "TimedPrices",
    "add_parts",
    "ask_optional",
    "clipped",
    "correct_past_price",
    "directions_of",
    "due_prices",
    "due_withdrawals",
    "end_standing_charge",
    "end_tariff",
    "fetch_tables",
    "forget_records",
    "import_dated_prices",
    "import_tariff",
    "issued_prices",
    "keep_fetching",
    "kind_of",
    "labels_of",
    "matrix_of",
    "notice_details",
    "overlay_prices",
    "pack",
    "price_rows",
    "publish_bill",
    "publish_billing_period",
    "publish_calorific_value",
    "publish_co2",
    "publish_conversion_factor",
    "publish_currency_change",
    "publish_payment",
    "publish_peak",
    "published_prices",
    "rate_at",
    "rates_between",
    "restart_billing_period",
    "running_or_next",
    "set_dated_price",
    "tariff_type",
    "thresholds_of",
    "time_in",
    "unpack",
]
