"""The numbers in the XBee driver and in the virtual module, against Digi's own library."""

import pytest

from sedaemon.radio.xbee import api, codes, firmware, link
from sedaemon.sim.xbee import association, frames, key_table
from sedaemon.sim.xbee.firmware import LOADS, Versions
from sedaemon.sim.xbee.stick import BOOT_SECONDS

pytest.importorskip("digi.xbee", reason="needs digi-xbee, from the dev extra")

from digi.xbee.devices import XBeeDevice
from digi.xbee.models import options, status
from digi.xbee.models.hw import HardwareVersion
from digi.xbee.models.protocol import XBeeProtocol
from digi.xbee.packets.aft import ApiFrameType
from zigpy_xbee.types import ModemStatus as ZigpyModemStatus

from sedaemon.sim import Quirks

JOINING = status.AssociationIndicationStatus


def protocol_of(model, version):
    return XBeeProtocol.determine_protocol(model, bytearray(version.to_bytes(2)))


def number(member):
    return getattr(member, "code", member.value)


@pytest.mark.parametrize(
    ("ours", "digis"),
    [
        (codes.AtStatus, status.ATCommandStatus),
        (codes.Modem, status.ModemStatus),
        (codes.Delivery, status.TransmitStatus),
        (codes.Registration, status.ZigbeeRegisterStatus),
        (codes.Joining, JOINING),
        (codes.TransmitOption, options.TransmitOptions),
        (codes.ReceiveOption, options.ReceiveOptions),
    ],
    ids=lambda kind: kind.__name__,
)
def test_the_drivers_statuses_and_options(ours, digis):
    members = [each for each in ours if each is not codes.Modem.KEY_ESTABLISHED]
    assert members == [number(digis[each.name]) for each in members]


def test_the_drivers_frame_types():
    kinds = {
        api.Kind.AT_RESPONSE: ApiFrameType.AT_COMMAND_RESPONSE,
        api.Kind.MODEM_STATUS: ApiFrameType.MODEM_STATUS,
        api.Kind.TRANSMIT_STATUS: ApiFrameType.TRANSMIT_STATUS,
        api.Kind.RECEIVED: ApiFrameType.EXPLICIT_RX_INDICATOR,
        api.Kind.ROUTE_RECORD: ApiFrameType.ROUTE_RECORD_INDICATOR,
        api.Kind.REGISTER_STATUS: ApiFrameType.REGISTER_JOINING_DEVICE_STATUS,
    }
    assert list(kinds) == [each.code for each in kinds.values()]


def test_the_statuses_that_only_zigpy_xbee_names():
    assert codes.Modem.KEY_ESTABLISHED == ZigpyModemStatus.MODEM_KEY_ESTABLISHED
    assert frames.ModemStatus.KEY_ESTABLISHED == ZigpyModemStatus.MODEM_KEY_ESTABLISHED
    assert frames.ModemStatus.PARTNER_TABLE_FULL == ZigpyModemStatus.PLKE_TABLE_IS_FULL
    assert frames.ModemStatus.PARTNER_KEY_UPDATED == ZigpyModemStatus.PLKE_UPDATE_OCCURED


VIRTUAL_MODULES = [
    (frames.AtStatus.OK, status.ATCommandStatus.OK),
    (frames.AtStatus.ERROR, status.ATCommandStatus.ERROR),
    (frames.AtStatus.UNKNOWN_COMMAND, status.ATCommandStatus.INVALID_COMMAND),
    (frames.AtStatus.BAD_PARAMETER, status.ATCommandStatus.INVALID_PARAMETER),
    (frames.ModemStatus.HARDWARE_RESET, status.ModemStatus.HARDWARE_RESET),
    (frames.ModemStatus.WATCHDOG_RESET, status.ModemStatus.WATCHDOG_TIMER_RESET),
    (frames.ModemStatus.JOINED, status.ModemStatus.JOINED_NETWORK),
    (frames.ModemStatus.LEFT, status.ModemStatus.DISASSOCIATED),
    (frames.ModemStatus.COORDINATOR_STARTED, status.ModemStatus.COORDINATOR_STARTED),
    (frames.ModemStatus.NETWORK_KEY_UPDATED, status.ModemStatus.NETWORK_SECURITY_KEY_UPDATED),
    (
        frames.ModemStatus.CHANGED_WHILE_JOINING,
        status.ModemStatus.MODEM_CONFIG_CHANGED_WHILE_JOINING,
    ),
    (frames.ModemStatus.STACK_ERROR, status.ModemStatus.ERROR_STACK),
    (frames.Delivery.SUCCESS, status.TransmitStatus.SUCCESS),
    (frames.Delivery.NO_MAC_ACK, status.TransmitStatus.NO_ACK),
    (frames.Delivery.NO_NETWORK_ACK, status.TransmitStatus.NETWORK_ACK_FAILURE),
    (frames.Delivery.NOT_JOINED, status.TransmitStatus.NOT_JOINED_NETWORK),
    (frames.Delivery.SELF_ADDRESSED, status.TransmitStatus.SELF_ADDRESSED),
    (frames.Delivery.ADDRESS_NOT_FOUND, status.TransmitStatus.ADDRESS_NOT_FOUND),
    (frames.Delivery.BROADCAST_NOT_RELAYED, status.TransmitStatus.BROADCAST_FAILED),
    (frames.Delivery.ENCRYPTED_BROADCAST, status.TransmitStatus.BROADCAST_ERROR_APS),
    (frames.Delivery.NO_RESOURCES, status.TransmitStatus.RESOURCE_ERROR),
    (frames.Delivery.TOO_LARGE, status.TransmitStatus.PAYLOAD_TOO_LARGE),
    (frames.Delivery.NOT_COLLECTED, status.TransmitStatus.INDIRECT_MESSAGE_UNREQUESTED),
    (frames.Delivery.KEY_NOT_AUTHORIZED, status.TransmitStatus.KEY_NOT_AUTHORIZED),
    (frames.ADDRESS_DISCOVERY, status.DiscoveryStatus.ADDRESS_DISCOVERY),
    (frames.ROUTE_DISCOVERY, status.DiscoveryStatus.ROUTE_DISCOVERY),
    (frames.EXTENDED_TIMEOUT, status.DiscoveryStatus.EXTENDED_TIMEOUT_DISCOVERY),
    (frames.EXTENDED_TIMEOUT, options.TransmitOptions.USE_EXTENDED_TIMEOUT),
    (frames.NO_RETRIES, options.TransmitOptions.DISABLE_RETRIES_AND_REPAIR),
    (frames.ENCRYPTED, options.TransmitOptions.ENABLE_APS_ENCRYPTION),
    (frames.ENCRYPTED, options.ReceiveOptions.APS_ENCRYPTED),
    (frames.ACKNOWLEDGED, options.ReceiveOptions.PACKET_ACKNOWLEDGED),
    (frames.BROADCAST, options.ReceiveOptions.BROADCAST_PACKET),
    (frames.FROM_END_DEVICE, options.ReceiveOptions.SENT_FROM_END_DEVICE),
    (association.Indication.READY, JOINING.SUCCESSFULLY_JOINED),
    (association.Indication.NO_PAN, JOINING.NO_PANS_FOUND),
    (association.Indication.NO_MATCHING_PAN, JOINING.NO_PANS_WITH_ID_FOUND),
    (association.Indication.JOINING_CLOSED, JOINING.NJ_EXPIRED),
    (association.Indication.NO_ROOM, JOINING.NO_JOINABLE_BEACONS_FOUND),
    (association.Indication.JOIN_FAILED, JOINING.JOIN_FAILED),
    (association.Indication.START_FAILED, JOINING.COORDINATOR_START_FAILED),
    (association.Indication.NO_RESPONSE, JOINING.DEVICE_DIDNT_RESPOND),
    (association.Indication.KEY_IN_THE_CLEAR, JOINING.UNSECURED_KEY_RECEIVED),
    (association.Indication.NO_KEY, JOINING.KEY_NOT_RECEIVED),
    (association.Indication.SCANNING, JOINING.SCANNING_NETWORK),
    (key_table._OK, status.ZigbeeRegisterStatus.SUCCESS),
    (key_table._BAD_FRAME, status.ZigbeeRegisterStatus.KEY_TOO_LONG),
    (key_table._RESERVED_KEY, status.ZigbeeRegisterStatus.INVALID_KEY),
    (key_table._BAD_ADDRESS, status.ZigbeeRegisterStatus.INVALID_ADDRESS),
    (key_table._NOT_FOUND, status.ZigbeeRegisterStatus.KEY_NOT_FOUND),
    (Quirks().xbee_table_full_status, status.ZigbeeRegisterStatus.KEY_TABLE_FULL),
    (Quirks().xbee_unauthorized_status, status.TransmitStatus.KEY_NOT_AUTHORIZED),
    (frames._AT, ApiFrameType.AT_COMMAND),
    (frames._AT_QUEUED, ApiFrameType.AT_COMMAND_QUEUE),
    (frames._TRANSMIT, ApiFrameType.EXPLICIT_ADDRESSING),
    (frames._SOURCE_ROUTE, ApiFrameType.CREATE_SOURCE_ROUTE),
    (frames._REGISTER, ApiFrameType.REGISTER_JOINING_DEVICE),
]


def test_the_virtual_modules_statuses_options_and_frame_types():
    assert [(ours, digis) for ours, digis in VIRTUAL_MODULES if ours != number(digis)] == []


def test_both_take_the_same_modules_for_smart_energy():
    for model in (each.code for each in HardwareVersion):
        for version in range(0x1128, 0x10000, 0x1000):
            is_smart_energy = protocol_of(model, version) is XBeeProtocol.SMART_ENERGY
            assert firmware.is_smart_energy(model, version) == is_smart_energy, (model, version)


def test_the_virtual_module_is_an_s2c_where_the_library_has_5xxx_firmware():
    for model in (each.code for each in HardwareVersion):
        is_s2c = protocol_of(model, 0x5156) is XBeeProtocol.SMART_ENERGY
        assert Versions(model << 8, 0x5156).is_s2c == is_s2c, model


@pytest.mark.parametrize("load", LOADS)
def test_the_library_recognizes_each_load(load):
    for quirks, protocol in [
        (Quirks(), XBeeProtocol.SMART_ENERGY),
        (Quirks(xbee_smart_energy=False), XBeeProtocol.ZIGBEE),
    ]:
        versions = LOADS[load].versions(quirks)
        assert protocol_of(versions.hardware >> 8, versions.firmware) is protocol


def test_a_reset_takes_no_longer_than_the_library_waits_and_the_driver_allows_three_times_that():
    seconds = XBeeDevice._XBeeDevice__TIMEOUT_RESET
    assert Quirks().xbee_reset_seconds + BOOT_SECONDS <= seconds <= link.RESET_SECONDS / 3
