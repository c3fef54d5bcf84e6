"""The access table is complete, and the dispatcher enforces it over the air."""

import asyncio

import pytest

from sedaemon.errors import SedaemonError
from sedaemon.network import access_table
from sedaemon.network.cluster import Server, handles
from sedaemon.network.device import Peer
from sedaemon.zcl import alarms, basic, calendar, catalogue, events, metering, prepayment
from sedaemon.zcl import foundation as zcl
from sedaemon.zcl.command import TO_SERVER
from sedaemon.zcl.foundation import DataType, Status
from sedaemon.zcl.frame import Frame
from tests.clusters.metering.support import KILOWATT_HOURS, plain_device, records
from tests.support.home import eventually
from tests.support.members import ON, SLEEPY, address, join

SECTIONS = (
    access_table.SERVERS,
    access_table.CLIENTS,
    access_table.MIRROR_SERVERS,
    access_table.MIRROR_CLIENTS,
)
MIRROR = 16
EVERYWHERE = {"events": ON, "power": ON | {"collect": True}, "device_management": ON}
ACCOUNT = {"prepayment": {"accounts": "electricity"}}
CONTACTOR = {"electricity": {"contactor": True}}

# What follows is written from the standard and the manual, and not from the table.
SUPPLIER_ORDERS = {
    *("ChangeSupply", "LocalChangeSupply", "SetSupplyStatus", "ResetLoadLimitCounter"),
    *("SetUncontrolledFlowThreshold", "ChangeDebt", "EmergencyCreditSetup", "CreditAdjustment"),
    *("ChangePaymentMode", "SetLowCreditWarningLevel", "SetMaximumCreditLimit"),
    *("SetOverallDebtCap", "ResetAlarmLog", "ClearEventLogRequest", "MirrorRemoved"),
}
CLOSED_SERVERS = {"Commissioning", "Energy Management"}
OPEN_CLIENTS = {"Key Establishment", "Tunneling"}
OPEN_CLIENTS_OF_AN_ESI = OPEN_CLIENTS | {"Metering", "Events", "Alarms"}
WRITTEN_BY_ANY_DEVICE = {
    "identify_time",
    "ihd_low_credit_warning",
    *(f"aux_switch{number}_label" for number in range(1, 9)),
}


def settings_of(role, home):
    """Every optional cluster that the role can have."""
    managed = {"energy_management": ON}
    images = home.directory / "images"
    images.mkdir(exist_ok=True)
    own = {
        "esi": {
            **ACCOUNT,
            **managed,
            "metering": CONTACTOR | {"mirrors": 2, "trusted_meters": address(2)},
            "commissioning": {"client": True},
            "ota": {"images": images},
        },
        "meter": ACCOUNT | {"metering": CONTACTOR, "network": SLEEPY | {"poll_interval": "1s"}},
        "display": {"mdu": ON},
        "prepayment_terminal": {},
        "load_control": {
            **managed,
            "commissioning": {"server": True},
            "ota": {
                "client": {"manufacturer": 1, "image_type": 1, "version": 1, "signers": address(9)}
            },
        },
    }
    return EVERYWHERE | own[role] if role in own else {}


def handled_by(cluster):
    """The commands that can reach one of its own handlers."""
    general = catalogue.FOUNDATION_COMMANDS.values()
    specific = [kind for kind in cluster.definition.commands if kind.direction is cluster.receives]
    return [kind for kind in (*general, *specific) if cluster.handler(kind)]


async def every_cluster(home):
    roles = "meter", "display", "prepayment_terminal", "load_control", "remote_comms"
    members = [
        home.prepare("esi", suites=(1,), **settings_of("esi", home)),
        home.prepare("esi", suites=(1,), mdu={"apartments": {"1A": []}}),
        *(home.prepare(role, suites=(1,), **settings_of(role, home)) for role in roles),
    ]
    return [cluster for member in members for cluster in (await member.start()).node.clusters]


async def test_the_table_lists_exactly_the_commands_and_sides_that_we_have(home):
    clusters = await every_cluster(home)
    unlisted = [
        (type(cluster).__name__, kind.name)
        for cluster in clusters
        for kind in handled_by(cluster)
        if cluster.access.rule_for(kind) is None
    ]
    assert unlisted == []
    assert [each for each in clusters if each.definition not in each.access_entries] == []
    for section in SECTIONS:
        for definition, access in section.items():
            sides = [cluster for cluster in clusters if cluster.access is access]
            handled = {kind for side in sides for kind in handled_by(side)}
            listed = {kind for rule in access.commands for kind in rule.kinds}
            assert sides, definition
            assert listed <= handled, definition


def test_the_table_lists_every_writable_attribute():
    for section in SECTIONS:
        is_server = section in (access_table.SERVERS, access_table.MIRROR_SERVERS)
        for definition, access in section.items():
            table = definition.server_attributes if is_server else definition.client_attributes
            names = [attribute.name for attribute in table if attribute.writable]
            assert [name for name in names if access.rule_for_writing(name) is None] == []


async def answer_to(sender, target, endpoint, cluster, frame):
    """The first command that comes back with the frame's sequence number, if any does."""
    sender.frames.clear()
    peer = Peer(target.eui64, endpoint, via=1)
    await sender.node.messenger.send(peer, cluster.definition.id, frame.to_bytes(), encrypted=True)
    await asyncio.sleep(2)
    for packet, reply, command in sender.frames:
        if (packet.cluster, reply.sequence) == (cluster.definition.id, frame.sequence):
            return command
    return None


async def is_refused(sender, target, endpoint, cluster, kind):
    """The payload is left out. A sender is judged first, so an allowed command does no harm."""
    sequence = sender.node.messenger.next_sequence()
    is_specific = kind.cluster_id is not None
    frame = Frame(is_specific, cluster.receives, False, None, sequence, kind.id, b"")
    answer = await answer_to(sender, target, endpoint, cluster, frame)
    return answer in (
        zcl.DefaultResponse(kind.id, Status.NOT_AUTHORIZED),
        events.ClearEventLogResponse(events.ClearedEventLogs(0)),
    )


async def may_write(sender, target, endpoint, cluster, attribute):
    value = b"" if attribute.data_type is DataType.OCTET_STRING else 1
    if attribute.data_type is DataType.EUI64:
        value = address(9)
    write = zcl.WriteAttributes((zcl.AttributeRecord(attribute.id, attribute.data_type, value),))
    frame = Frame.of(write, sender.node.messenger.next_sequence(), cluster.receives)
    answer = await answer_to(sender, target, endpoint, cluster, frame)
    if isinstance(answer, zcl.DefaultResponse):
        assert answer.status is Status.NOT_AUTHORIZED
        return False
    return answer.records[0].status not in (Status.NOT_AUTHORIZED, Status.READ_ONLY)


def is_open_to_any_device(target, endpoint, cluster, kind):
    name = cluster.definition.name
    if cluster.receives is TO_SERVER:
        return name not in CLOSED_SERVERS and kind.name not in SUPPLIER_ORDERS
    if endpoint == MIRROR and name != "Events":
        return False
    if target is target.home.esi:
        return name in OPEN_CLIENTS_OF_AN_ESI and kind is not metering.RemoveMirror
    return name in OPEN_CLIENTS


def sides_of(member):
    active = [endpoint for endpoint in member.node.endpoints.values() if endpoint.active]
    return [(endpoint.id, side) for endpoint in active for side in endpoint.clusters.values()]


async def with_an_ordinary_device(home, role):
    """A member in that role, and a device that has a link key with it and no other standing."""
    if role != "esi":
        await home.start_esi(suites=(1,))
        target = await join(home, role, role, **settings_of(role, home))
        ordinary = await plain_device(home, network={"partners": target.eui64})
        await eventually(lambda: ordinary.node.gate.is_open(target.eui64), within=600, step=5)
        return target, ordinary
    esi = await home.start_esi(suites=(1,), **settings_of("esi", home))
    meter = await plain_device(home)
    await meter.request(metering.RequestMirror())
    reports = {
        metering.CLUSTER: KILOWATT_HOURS | {"generic_alarm_mask": 0},
        prepayment.CLUSTER: {"ihd_low_credit_warning": 0},
    }
    for cluster, values in reports.items():
        report = zcl.ReportAttributes(records(cluster, **values))
        await meter.request(report, cluster=cluster, endpoint=MIRROR)
    return esi, await plain_device(home)


ROLES = ["esi", "meter", "display", "prepayment_terminal", "load_control", "remote_comms"]


@pytest.mark.parametrize("role", ROLES)
async def test_an_ordinary_device_is_refused_all_but_what_a_household_needs(home, role):
    target, ordinary = await with_an_ordinary_device(home, role)
    wrong = []
    for endpoint, cluster in sides_of(target):
        for kind in handled_by(cluster):
            # A Default Response is never answered, so its refusal cannot be seen.
            if kind is not zcl.DefaultResponse:
                refused = await is_refused(ordinary, target, endpoint, cluster, kind)
                if refused == is_open_to_any_device(target, endpoint, cluster, kind):
                    wrong.append((endpoint, cluster.definition.name, kind.name))
        for name in await cluster.attributes():
            if (attribute := cluster.own_attributes[name]).writable:
                written = await may_write(ordinary, target, endpoint, cluster, attribute)
                if written != (name in WRITTEN_BY_ANY_DEVICE and endpoint != MIRROR):
                    wrong.append((endpoint, cluster.definition.name, name))
    assert wrong == []


@pytest.mark.parametrize("role", ["meter", "display", "load_control"])
async def test_a_device_refuses_no_command_from_its_trust_center(home, role):
    esi = await home.start_esi(suites=(1,))
    target = await join(home, role, role, **settings_of(role, home))
    refused = [
        kind.name
        for endpoint, cluster in sides_of(target)
        for kind in handled_by(cluster)
        if await is_refused(esi, target, endpoint, cluster, kind)
    ]
    assert refused == []


async def test_a_command_with_a_handler_but_no_entry_is_refused(home):
    class Resettable(Server):
        definition = basic.CLUSTER
        was_reset = False

        @handles(basic.ResetToFactoryDefaults)
        def reset(self, command):
            self.was_reset = True

    device = await plain_device(home)
    server = Resettable(home.esi.node)
    home.esi.node.place(server, 1)
    assert await device.request(basic.ResetToFactoryDefaults()) is Status.NOT_AUTHORIZED
    assert not server.was_reset


async def alarm_count(device):
    return (await device.read(alarms.CLUSTER, "alarm_count"))["alarm_count"]


@pytest.fixture
async def tampered(home):
    """A controller and an ordinary device of an ESI that has logged one alarm."""
    esi = await home.start_esi(suites=(1,), metering={"controllers": address(2)})
    devices = await plain_device(home), await plain_device(home)
    await esi.call("meter.feed", delivered="1", faults=["tamper_detect"])
    return devices


async def test_only_a_controllers_encrypted_order_empties_the_alarm_log(tampered):
    controller, ordinary = tampered
    for sender, encrypted in ((ordinary, False), (ordinary, True), (controller, False)):
        answer = await sender.request(alarms.ResetAlarmLog(), encrypted=encrypted)
        assert (answer, await alarm_count(ordinary)) == (Status.NOT_AUTHORIZED, 1)
    assert await controller.request(alarms.ResetAlarmLog(), encrypted=True) is Status.SUCCESS
    assert await alarm_count(ordinary) == 0


async def test_an_alarm_that_an_ordinary_device_fetches_stays_for_the_controller(tampered):
    controller, ordinary = tampered
    answers = [await ordinary.request(alarms.GetAlarm()) for _ in range(2)]
    assert [answer.status for answer in answers] == [Status.SUCCESS, Status.NOT_FOUND]
    assert await controller.request(alarms.GetAlarm(), encrypted=True) == answers[0]
    assert await alarm_count(ordinary) == 0


async def test_a_display_that_may_not_reset_alarms_is_told_what_to_add(home):
    await home.start_esi(suites=(1,))
    display = await join(home, "display", "display", events=ON)
    with pytest.raises(SedaemonError, match=r"address to metering\.controllers"):
        await display.call("log.reset_alarms", device=home.esi.eui64)


async def test_in_a_building_only_a_controller_writes_the_labels_that_all_read(home):
    await home.start_esi(
        suites=(1,), mdu={"apartments": {"1A": address(2)}}, metering={"controllers": address(3)}
    )
    tenant, caretaker = await plain_device(home), await plain_device(home)
    for sender, label in ((caretaker, b"Stairs"), (tenant, b"From 1A")):
        write = zcl.WriteAttributes(records(calendar.CLUSTER, aux_switch1_label=label))
        await sender.request(write, cluster=calendar.CLUSTER)
    assert await tenant.read(calendar.CLUSTER, "aux_switch1_label") == {
        "aux_switch1_label": b"Stairs"
    }
