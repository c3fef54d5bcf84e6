"""Reads a tariff plan from YAML, and adds the user's markup and tax to a plan of any format.

A YAML plan gets a note if a price is implausible or its rates are not listed cheapest first. Prices
with markup or tax are rounded to what devices can hold.
"""

from collections.abc import Iterator
from decimal import ROUND_HALF_UP, Decimal
from typing import Any

from sedaemon import yamlfile
from sedaemon.errors import InputError
from sedaemon.tariffs.amounts import EXACT, decimal_places, places_that_fit
from sedaemon.tariffs.options import ReadOptions
from sedaemon.tariffs.plan import TariffPlan
from sedaemon.tariffs.plausibility import implausible_in_plan
from sedaemon.tariffs.quotes import at, settle_unit
from sedaemon.tariffs.units import PriceUnit
from sedaemon.validation import validate

MAX_YAML_BYTES = 256_000


def read_yaml(text: str, name: str, options: ReadOptions) -> TariffPlan:
    if len(text.encode()) > MAX_YAML_BYTES:
        raise InputError(f"{name} is larger than a YAML tariff's {MAX_YAML_BYTES:,} bytes.")
    silences = {
        "currency": options.currency or options.default_currency,
        "timezone": options.timezone or options.default_timezone,
    }
    plan = yamlfile.load(text, TariffPlan, name, {k: v for k, v in silences.items() if v})
    with at(name):
        settle_unit(PriceUnit(frozenset([plan.currency]), False, plan.unit), options)
        if options.timezone not in (None, plan.timezone):
            raise InputError(
                f"the tariff is in {plan.timezone}, which contradicts "
                f"--timezone {options.timezone}. Leave that option out."
            )
        plan = plan.model_copy(update={"notes": (*plan.notes, *_doubts(plan))})
        return retail_plan(plan.model_dump(), options) if options.markup or options.tax else plan


def _doubts(plan: TariffPlan) -> Iterator[str]:
    prices = [plan.price(tier) for tier in plan.tiers]
    yield from implausible_in_plan(plan).values()
    if plan.direction == "delivered" and prices != sorted(prices):  # D.4.2.4.1.1
        yield "Devices take tier 1 for the cheapest. List the rates from the cheapest up."


def retail_plan(fields: dict[str, Any], options: ReadOptions) -> TariffPlan:
    """The plan of `fields` with markup and tax, rounded if devices cannot hold the result."""
    charge = fields["standing_charge"] and options.taxed(fields["standing_charge"])
    prices = [[options.retail(price) for price in rate["prices"]] for rate in fields["rates"]]
    amounts = [charge or Decimal(0), *(price for each in prices for price in each)]
    places = places_that_fit(amounts)
    notes = [*fields["notes"], *options.retail_notes(fields["currency"], fields["unit"])]
    if decimal_places(amounts) > places:
        notes.append(f"Rounded to the {places} decimal places that devices can hold.")

    def rounded(amount: Decimal) -> Decimal:
        return amount.quantize(Decimal(1).scaleb(-places), ROUND_HALF_UP, EXACT)

    rates = [
        rate | {"prices": [rounded(price) for price in each]}
        for rate, each in zip(fields["rates"], prices, strict=True)
    ]
    changes = {"rates": rates, "standing_charge": charge and rounded(charge), "notes": notes}
    return validate(TariffPlan, fields | changes)
