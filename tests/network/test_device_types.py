"""Each role's endpoints against Table 5-14 and the tables of SE 1.2a chapter 6."""

import pytest

from sedaemon.network.gate import Gate
from tests.support.steps import prepare

BASIC, POWER, IDENTIFY, ALARMS, TIME, COMMISSIONING, OTA = 0, 1, 3, 9, 0x0A, 0x15, 0x19
PRICE, DRLC, METERING, MESSAGING, TUNNELING, PREPAYMENT = range(0x0700, 0x0706)
ENERGY, CALENDAR, MANAGEMENT, EVENTS, MDU = range(0x0706, 0x070B)
KEYS = 0x0800

COMMON_SERVERS = {BASIC, KEYS, POWER, COMMISSIONING, IDENTIFY, EVENTS, OTA}
COMMON_CLIENTS = {KEYS, COMMISSIONING, OTA}
SERVERS = {ALARMS, TUNNELING}
CLIENTS = {TIME, PRICE, CALENDAR, MANAGEMENT, MDU, TUNNELING}
HOUSEHOLD = CLIENTS | {DRLC, PREPAYMENT, METERING, MESSAGING}
ESI_BOTH = {METERING, PREPAYMENT, MANAGEMENT, MDU, TUNNELING}

# Device id: mandatory servers, mandatory clients, optional servers, optional clients.
TABLES = {
    0x0008: (set(), set(), set(), set()),
    0x0500: (
        {MESSAGING, PRICE, DRLC, TIME},
        set(),
        ESI_BOTH | {CALENDAR, ALARMS},
        ESI_BOTH | {PRICE, TIME, EVENTS, ENERGY},
    ),
    0x0501: ({METERING}, set(), SERVERS | {PREPAYMENT}, CLIENTS | {MESSAGING}),
    0x0502: (set(), set(), SERVERS, HOUSEHOLD | {ENERGY, EVENTS}),
    0x0503: (set(), {DRLC, TIME}, SERVERS | {ENERGY}, HOUSEHOLD),
    0x0504: (set(), {DRLC, TIME}, SERVERS | {ENERGY}, CLIENTS),
    0x0505: (set(), {PRICE, TIME}, SERVERS | {ENERGY}, CLIENTS | {DRLC, MESSAGING}),
    0x0506: ({PREPAYMENT}, {PRICE, TIME, PREPAYMENT}, SERVERS, HOUSEHOLD | {ENERGY}),
    0x0507: (set(), set(), set(), set()),
    0x0508: (set(), set(), {TUNNELING, TIME}, {TUNNELING}),
}
# 6.1.1: any device may have the client of a cluster whose reports it takes.
REPORTED = {POWER, ALARMS}


@pytest.mark.parametrize(
    ("role", "device_ids"),
    [
        ("range_extender", [0x0008]),
        ("esi", [0x0500, 0x0500, 0x0507]),
        ("meter", [0x0501]),
        ("display", [0x0502]),
        ("thermostat", [0x0503]),
        ("load_control", [0x0504]),
        ("appliance", [0x0505]),
        ("prepayment_terminal", [0x0506]),
        ("remote_comms", [0x0508]),
    ],
)
async def test_a_role_has_its_mandatory_clusters_and_none_that_is_prohibited(
    home, role, device_ids
):
    commodities = ["electricity", "gas"] if role == "esi" else ["electricity"]
    member = await prepare(home, role).start(commodities=commodities)
    check_endpoints(member, role, device_ids)
    await member.restart(**options_of(role))
    check_endpoints(member, role, device_ids)


def options_of(role):
    """Switches for optional clusters, as far as the role's configuration takes them."""
    on = {"enabled": True}
    options = {
        "events": on,
        "power": on | {"collect": True},
        "commissioning": {"client": True},
    }
    if role not in ("range_extender", "remote_comms"):
        options |= {"device_management": on, "mdu": on}
    if role not in ("range_extender", "remote_comms", "meter"):
        options["energy_management"] = on
    if role == "esi":
        options["mdu"] = {"apartments": {"A": []}}
    return options


def check_endpoints(member, role, device_ids):
    shown = [each.descriptor for each in member.node.endpoints.values() if each.active]
    assert [each.device_id for each in shown] == device_ids
    assert {BASIC, KEYS} <= {cluster for each in shown for cluster in each.servers}
    assert any(KEYS in each.clients for each in shown)
    for each in shown:
        servers, clients, more_servers, more_clients = TABLES[each.device_id]
        assert servers <= set(each.servers) <= servers | more_servers | COMMON_SERVERS
        assert clients <= set(each.clients) <= clients | more_clients | COMMON_CLIENTS | REPORTED
    if role == "display":
        assert set(shown[0].clients) & HOUSEHOLD
    if role == "remote_comms":
        assert TUNNELING in shown[0].servers + shown[0].clients


async def test_a_range_extender_cannot_be_an_end_device(home):
    with pytest.raises(ValueError, match="cannot be an end device"):
        await home.prepare("range_extender", network={"node_type": "sleepy"}).start()


def test_every_cluster_but_five_needs_a_link_key():
    open_clusters = {cluster for cluster in range(0x10000) if not Gate.needs_link_key(cluster)}
    assert open_clusters == {BASIC, IDENTIFY, ALARMS, POWER, KEYS}
