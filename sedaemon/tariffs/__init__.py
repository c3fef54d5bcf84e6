"""Reads tariff files into plain values.

Feeds are in `sedaemon.tariffs.feed`, which imports aiohttp.
"""

from sedaemon.tariffs.calendar import Calendar, ScheduleEntry, Season, SpecialDay, TierSpan
from sedaemon.tariffs.options import ReadOptions
from sedaemon.tariffs.parts import Blocks, Rate, ScheduleLine
from sedaemon.tariffs.plan import TariffPlan
from sedaemon.tariffs.prices import NoPricesError, PriceList, PricePeriod
from sedaemon.tariffs.reader import MAX_BYTES, parse_tariff, read_tariff

__all__ = [
    "MAX_BYTES",
    "Blocks",
    "Calendar",
    "NoPricesError",
    "PriceList",
    "PricePeriod",
    "Rate",
    "ReadOptions",
    "ScheduleEntry",
    "ScheduleLine",
    "Season",
    "SpecialDay",
    "TariffPlan",
    "TierSpan",
    "parse_tariff",
    "read_tariff",
]
