"""Small tariffs in every format, and input that is no tariff, for the tests and the fuzzer."""

import gzip
import json

from tests.tariffs.reading import nord_pool_day, octopus_page, octopus_result

COMED = [
    {"millisUTC": "1800014700000", "price": "8.3"},
    {"millisUTC": "1800014400000", "price": "-0.4"},
]


def series(points, resolution="PT60M", curve="A03", auction=None, area="BE", end="03:00"):
    tag = "classificationSequence_AttributeInstanceComponent.position"
    listed = "".join(
        f"<Point><position>{position}</position><price.amount>{price}</price.amount></Point>"
        for position, price in points.items()
    )
    return f"""<TimeSeries>{f"<{tag}>{auction}</{tag}>" if auction else ""}
        <in_Domain.mRID>{area}</in_Domain.mRID><curveType>{curve}</curveType>
        <currency_Unit.name>EUR</currency_Unit.name>
        <price_Measure_Unit.name>MWH</price_Measure_Unit.name>
        <Period><timeInterval><start>2027-01-15T00:00Z</start><end>2027-01-15T{end}Z</end>
        </timeInterval><resolution>{resolution}</resolution>{listed}</Period></TimeSeries>"""


def entsoe(*all_series):
    return f"""<?xml version="1.0" encoding="utf-8"?>
        <Publication_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3">
        <type>A44</type>{"".join(all_series)}</Publication_MarketDocument>"""


CLEAN = """\
start,price (EUR/kWh)
2027-01-15 13:00,0.25
2027-01-15 14:00,-0.015
2027-01-15 15:00,0.3
"""

HEADER, *ROWS = CLEAN.splitlines()
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

AGILE = "2027-01-15T00:00:00Z,00:00,A,Eastern_England,9.702\n"


def table(header, row, prices=("0.25", "-0.015", "0.3")):
    """The three hours of CLEAN, with `h` the local hour, `n` the next and `u` the UTC hour."""
    rows = [row.format(h=h, n=h + 1, u=h - 1, pm=h - 12, p=p) for h, p in enumerate(prices, 13)]
    return "\n".join([header, *rows])


SAME = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "code page": CLEAN.replace("EUR", "€").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "decimal comma": GERMAN,
    "sep line": "sep=;\n" + GERMAN,
    "quoted comma": table(HEADER, '2027-01-15 {h}:00,"{p}"', ["0,25", "-0,015", "0,3"]),
    "capitals": CLEAN.upper(),
    "split unit": CLEAN.replace("EUR/kWh", "Eur/K Wh"),
    "titles": "My supplier\nExported,2027-01-14\nRows,3\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", ",\n,,\n \n"),
    "footer": CLEAN + "Total,0.535\nSource: my supplier\n",
    "comment": CLEAN.replace("0.25\n", "0.25\n# cheap\n"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "reversed": "\n".join([HEADER, *ROWS[::-1]]),
    "joined downloads": CLEAN + "\ufeff" + CLEAN,
    "units row": "\n".join(["Start,Price", ",EUR/kWh", *ROWS]),
    "unit in title": table("Prices in EUR/kWh\nStart,Price", "2027-01-15 {h}:00,{p}"),
    "unit in cells": table("start,price", "2027-01-15 {h}:00,{p} €/kWh"),
    "unit column": table("start,price,unit", "2027-01-15 {h}:00,{p},EUR/kWh"),
    "cents": table("start,ct/kWh,currency", "2027-01-15 {h}:00,{p},EUR", ["25", "-1.5", "30"]),
    "per MWh": table("start,EUR/MWh", "2027-01-15 {h}:00,{p}", ["250", "-15", "3e2"]),
    "accountant": CLEAN.replace("-0.015", "(0.015)"),
    "trailing minus": CLEAN.replace("-0.015", "0.015-"),
    "true minus": CLEAN.replace("-0.015", "\u22120.015"),
    "other columns": table("id,kWh,Price €/kWh,note,From", '7,1.5,{p},"a\nb",2027-01-15 {h}:00'),
    "date and time": table("Datum;Uhrzeit;Strompreis EUR/kWh", "15.01.2027;{h}:00 Uhr;{p}"),
    "from and to": table("Date,From,To,EUR/kWh", "2027-01-15,{h}:00,{n}:00,{p}"),
    "hour range": table("Date,Hour,EUR/kWh", "2027-01-15,{h}:00-{n}:00,{p}"),
    "end first": table("End,Start,EUR/kWh", "2027-01-15 {n}:00,2027-01-15 {h}:00,{p}"),
    "inclusive end": table("start,end,EUR/kWh", "2027-01-15 {h}:00,2027-01-15 {h}:59:59,{p}"),
    "utc heading": table("HourDK,HourUTC,EUR/kWh", "2027-01-15 {h}:00,2027-01-15 {u}:00,{p}"),
    "zone column": table("start,timezone,EUR/kWh", "2027-01-15 {u}:00,UTC,{p}"),
    "market range": table(
        "MTU (CET/CEST),Day-ahead Price [EUR/kWh]", "15.01.2027 {h}:00 - 15.01.2027 {n}:00,{p}"
    ),
}

FLAT = [[{"rate": 0.1}]]

# Period 1 from June to August.
SUMMER = [[int(5 <= month <= 7)] * 24 for month in range(12)]


def rate(structure, table=None, **more):
    tables = {"energyweekdayschedule": table, "energyweekendschedule": table}
    return {"label": "a1", "name": "Home", "energyratestructure": structure} | tables | more


def tiers(*limits, unit="kWh"):
    """10 cents, and 10 more beyond each limit."""
    return [{"rate": n / 10, "max": top, "unit": unit} for n, top in enumerate([*limits, None], 1)]


TWO_RATES = """\
name: Two rates
currency: GBP
timezone: Europe/London
rates:
  - name: Day
    price: 0.30
  - name: Night
    price: 0.10
schedule:
  - rate: Day
  - rate: Night
    times: 00:30-07:30
"""

SAMPLES = {
    "csv": SAME["from and to"],
    "octopus-csv": AGILE,
    "octopus-json": json.dumps(octopus_page(octopus_result("00:00", "00:30", 21))),
    "nordpool-json": json.dumps(nord_pool_day("2027-01-15", {"NL": 80})),
    "comed-json": json.dumps(COMED),
    "entsoe-xml": entsoe(series({1: 80})),
    "urdb-json": json.dumps(rate([tiers(500)], startdate=1800014400)),
    "yaml": TWO_RATES,
}

REFUSALS = {
    "is empty": " \n",
    "Save the sheet as CSV": b"PK\x03\x04",
    "gzip": gzip.compress(b"start,price"),
    "a web page": "<!DOCTYPE html><html>Sign in",
    "not a tariff in a known format": "Dear customer,\nyour prices are changing.",
    "JSON is not in a known format": "{}",
    "a server's message: 'Not found.'": '{"detail": "Not found."}',
    "stops short": '{"results": [{"valid_fr',
    "remove the comma": '{"results": [],}',
    "two values": '{"results": [], "results": [{}]}',
    "DOCTYPE": '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>',
    "undefined entity": "<a>&b;</a>",
    "deeper than the limit of 32.": "[" * 100_000,
    "deeper than the limit of 32": "<a>" * 100_000,
    "deeper than 16": "rates: " + "[" * 1000,
    "limit of 700,000": "[" + "[]," * 700_000,
    "256,000 bytes": "rates:\n" + "#" * 256_000,
    "more columns than the limit of 256": "start,price" + ",x" * 255,
    "more lines than the limit": "start,price\n" + "x\n" * 400_050,
    "more cells than the limit": "start,price\n" + ("," * 200 + "\n") * 15_001,
    "a cell is longer than": "//" + " " * 200_000 + "x",
    "limit of 200,000": SAMPLES["entsoe-xml"].replace("<end>2027", "<end>2127"),
}
