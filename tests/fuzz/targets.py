"""Each parser as a function of bytes, with valid input to start from.

A target may raise InputError. Any other exception is a fault.
"""

import contextlib
import itertools
import json
import re
import struct
from datetime import UTC, datetime, timedelta
from pathlib import Path

from sedaemon import textfile, yamlfile
from sedaemon.config import Config
from sedaemon.crypto.authority import Authority
from sedaemon.crypto.certificate import Certificate
from sedaemon.crypto.credentials import Credentials
from sedaemon.crypto.install_code import InstallCode, parse_link_key
from sedaemon.crypto.suites import Suite
from sedaemon.errors import InputError
from sedaemon.network.zdo import messages
from sedaemon.radio import fragments
from sedaemon.radio.xbee import api
from sedaemon.tariffs import ReadOptions, TariffPlan, parse_tariff
from sedaemon.validation import inner_model
from sedaemon.zcl import ota
from sedaemon.zcl.command import TO_CLIENT
from sedaemon.zcl.describe import DecodedFrame
from tests.support.outside import ROOT
from tests.tariffs import samples
from tests.tariffs.reading import nord_pool_day, octopus_page, octopus_result
from tests.zcl import examples

MAX_MESSAGE = 128
NOW = datetime(2027, 3, 27, tzinfo=UTC)
TARIFF_OPTIONS = [
    ReadOptions(default_timezone="Europe/London", default_currency="GBP", **more)
    for more in (
        {},
        {"markup": "0.02", "tax": "21"},
        {"hold_minutes": 15, "area": "NL", "unit": "EUR/MWh", "timezone": "CET"},
        {"date_order": "mdy", "decimal_mark": "comma", "column": "2", "series": "60m"},
    )
]
CONFIGURATION = """\
role: esi
radio: {type: ezsp, port: /dev/ttyUSB0, baud: 115200}
state_dir: state
credentials: [suite1.txt]
currency: GBP
timezone: Europe/London
commodities: [electricity, gas]
network: {join_window: 30m, esis: ["00:11:22:33:44:55:66:77"], max_transfer: 128}
metering: {electricity: {contactor: true, demand_limit: 10.5}, report_interval: 5m}
prepayment: {accounts: electricity, grace: 0s}
tunneling:
  services: [{protocol: DLMS/COSEM, connect: "127.0.0.1:4059", devices: "00124b0000000002"}]
http: {listen: "127.0.0.1:8080"}
"""
BUILDING = """\
role: esi
radio: {port: "socket://127.0.0.1:6638"}
currency: EUR
mdu: {apartments: {1A: ["00124b0000000002", "00124b0000000003"], 1B: "00124b0000000004"}}
metering:
  profile_interval: 15m
  electricity: {source: "00124b0000000005"}
  corrections: [{device: "00124b0000000002", multiplier: 1, divisor: 1000}]
tunneling:
  services: [{protocol: 200, manufacturer: 0x1234, connect: "[::1]:1", devices: "00124b0000000002"}]
  routes: [{name: a, protocol: sml, device: "00124b0000000003", listen: "127.0.0.1:4059"}]
"""


def zcl(data):
    """A cluster id, then a frame."""
    decoded = DecodedFrame.from_bytes(int.from_bytes(data[:2]), data[2:])
    json.dumps(decoded.to_json())
    decoded.header_rows()
    decoded.field_rows()
    repr(decoded.command)


def zcl_seeds():
    for command in (*examples.SMART_ENERGY, *examples.VARIANTS, *examples.GENERAL):
        control = 0x01 | 0x08 * (command.direction is TO_CLIENT)
        yield struct.pack(">HBBB", command.cluster_id, control, 1, command.id) + command.to_bytes()
    # The examples leave out OTA. Its status and flags decide which fields follow.
    for control, command_id, filling in itertools.product((0x01, 0x09), range(10), (0, 3, 0x97)):
        yield struct.pack(">HBBB", ota.CLUSTER.id, control, 1, command_id) + bytes([filling]) * 32
    for command_id in range(0x0E):
        for record in ("0000 00 25 010203040506", "0000 25 010203040506", "00 0000"):
            yield bytes.fromhex(f"0702 0801{command_id:02x} {record}")


def zdo(data):
    """A cluster id, then a payload."""
    if message := messages.parse(int.from_bytes(data[:2]), data[2:]):
        message.to_bytes()


def zdo_seeds():
    for cluster, _ in messages.SERVICES.values():
        for response in (0, messages.RESPONSE):
            yield (cluster | response).to_bytes(2) + bytes(24)


def fragment(data):
    """Six octets for each block."""
    reassembler, now = fragments.Reassembler(MAX_MESSAGE), 0
    for offset in range(0, len(data) - 5, 6):
        sender, counter, index, count, size, delay = data[offset : offset + 6]
        now += delay / 8
        verdict = reassembler.add(
            sender, (sender, counter), index, count, bytes([index]) * size, now
        )
        if verdict.message is not None:
            assert verdict.acknowledge
            assert len(verdict.message) <= MAX_MESSAGE
            assert list(verdict.message) == sorted(verdict.message), "blocks are out of order"


def fragment_seeds():
    yield bytes([1, 1, 0, 2, 40, 0, 1, 1, 1, 0, 40, 0])


def xbee(data):
    """As one frame's contents, and as a line on which a good frame follows."""
    if data:
        api.parse(data)
    *damaged, last = api.Deframer().feed(data + bytes.fromhex("7e 0002 8a06 6f"))
    assert api.parse(last) == api.ModemStatus(6)
    for frame in damaged:
        api.parse(frame)


def xbee_seeds():
    return (bytes([kind]) + bytes(24) for kind in api.Kind)


def certificate(data):
    """As it comes over the air, and as a credentials file."""
    with contextlib.suppress(InputError):
        parsed = Certificate.parse(data)
        parsed.has_expired(NOW)
        parsed.validate()
    Credentials.from_text(textfile.decode(data, "credentials"))


def certificate_seeds():
    for suite in Suite:
        credentials = Authority.create(suite, "FUZZ").issue(examples.METER)
        yield credentials.certificate.raw
        yield credentials.to_text().encode()


def install_code(data):
    text = data.decode(errors="surrogateescape")
    with contextlib.suppress(InputError):
        assert len(parse_link_key(text)) == 16
    code = InstallCode.parse(text)
    assert InstallCode.parse(code.text).link_key == code.link_key


def install_code_seeds():
    yield b"Install code: 83FE D340 7A93 2B70"
    yield b"Z:0011223344556677$I:83FED3407A932B70%G$M:X"
    yield b"HUE:Z:83FED3407A932B70 M:0011223344556677"
    yield b"0011223344556677|83FED3407A932B70"
    yield b"0xcd4fa064773f46941ec986c09963d1a8"


def tariff(data):
    """An octet that picks the options, then a file. An accepted plan must also give prices."""
    found = parse_tariff(data[1:], "prices", TARIFF_OPTIONS[sum(data[:1]) % len(TARIFF_OPTIONS)])
    if isinstance(found, TariffPlan):
        now = max(NOW, found.start or NOW)
        assert found.price_matrix
        found.block_period(now)
        found.calendar(now.date(), days=7)
        for span in found.periods(now, now + timedelta(days=2)):
            found.price(span.tier)
            found.thresholds(span.tier)
    else:
        for period, following in itertools.pairwise(found.prices):
            assert period.start < period.end <= following.start, "prices overlap"


def with_options(seeds):
    return lambda: (bytes([choice]) + seed for seed in seeds() for choice in (0, 1))


def sheet_seeds():
    sheets = (*samples.SAME.values(), samples.AGILE)
    yield from (sheet if isinstance(sheet, bytes) else sheet.encode() for sheet in sheets)
    # The hour that London repeats.
    yield b"start,p/kWh\n" + b"".join(b"31/10/2027 0%d:00,9\n" % hour for hour in (0, 1, 1, 2))


def market_seeds():
    yield from (
        samples.SAMPLES[kind].encode() for kind in samples.SAMPLES if kind[-4:] in ("json", "-xml")
    )
    methods = (octopus_result("00:00", None, 26, kind) for kind in ("DIRECT_DEBIT", "OTHER"))
    states = {"areaStates": [{"state": "Preliminary", "areas": ["NL"]}]}
    own = {"start": "2027-01-15T00:00:00Z", "end": None, "price": "0.25"}
    for document in (
        octopus_page(*methods, next_page="?page=2"),
        nord_pool_day("2027-01-15", {"NL": 80, "BE": 70}, {"NL": None, "BE": 60}) | states,
        {"currency": "GBP", "prices": [own]},
    ):
        yield json.dumps(document).encode()
    series = samples.series
    for pair in (
        (series({1: 80, 3: 70}, curve="A01"), series({1: 8, 5: 7}, "PT15M")),
        (series({1: 80}, auction=1), series({1: 70}, auction=2, area="NL")),
    ):
        yield samples.entsoe(*pair).encode()


def plan_seeds():
    yield samples.SAMPLES["yaml"].encode()
    for path in sorted((ROOT / "config").glob("tariff-*.yaml")):
        yield re.sub(rb" *#.*", b"", path.read_bytes())
    more = {
        "fixedchargefirstmeter": 10,
        "fixedchargeunits": "$/month",
        "energytoulabels": ["Low", "High"],
        "startdate": 1800014400,
        "enddate": 1900014400,
    }
    for structure, table in (
        ([samples.tiers(10.5, 40, unit="kWh daily")], None),
        ([*samples.FLAT, samples.tiers(500)], samples.SUMMER),
    ):
        rates = {"items": [samples.rate(structure, table, **more)]}
        yield json.dumps(rates, separators=(",", ":")).encode()


def configuration(data):
    yamlfile.load(textfile.decode(data, "sedaemon.yaml"), Config, "sedaemon.yaml", Path("/etc"))


def configuration_seeds():
    yield CONFIGURATION.encode()
    yield BUILDING.encode()
    for name in ("esi.yaml", "display.yaml"):
        yield re.sub(rb" *#.*", b"", (ROOT / "config" / name).read_bytes())
    for page in sorted((ROOT / "docs").glob("*.md")):
        for example in re.findall(rb"```yaml\n(.*?)```", page.read_bytes(), re.DOTALL):
            for role in (b"esi\ncurrency: GBP", b"meter\ninstall_code: 83FED3407A932B70"):
                yield b"role: " + role + b"\nradio: {port: p}\n" + example
    # Mutation alone would take hours to spell the other keys.
    for name, field in Config.model_fields.items():
        start = "role: esi\nradio:\n  port: p" + ("" if name == "radio" else f"\n{name}:")
        section = inner_model(field.annotation)
        for key, inner in section.model_fields.items() if section else ():
            yield f"{start}\n  {inner.alias or key}: 10\n".encode()
        yield f"{start} 10\n".encode()


TARGETS = {
    "zcl": (zcl, zcl_seeds),
    "zdo": (zdo, zdo_seeds),
    "fragment": (fragment, fragment_seeds),
    "xbee": (xbee, xbee_seeds),
    "certificate": (certificate, certificate_seeds),
    "install-code": (install_code, install_code_seeds),
    "tariff-sheet": (tariff, with_options(sheet_seeds)),
    "tariff-market": (tariff, with_options(market_seeds)),
    "tariff-plan": (tariff, with_options(plan_seeds)),
    "configuration": (configuration, configuration_seeds),
}
TEXT_TARGETS = ("tariff-sheet", "tariff-market", "tariff-plan", "configuration")
