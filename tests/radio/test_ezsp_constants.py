"""The numbers in the EZSP driver and in the virtual stick, against bellows' names for them.

The two once shared a wrong number, so neither is checked against the other.
"""

import bellows.ash
import bellows.ezsp.protocol
import bellows.types as t
import pytest
from bellows.ezsp import EZSP

from sedaemon.radio.ezsp import cbke, configure, keys, link, raw, receiver, sender, stack
from sedaemon.radio.ezsp.status import Status
from sedaemon.radio.protocol import Arrival, NodeType
from sedaemon.sim.ezsp import ash, callbacks, codec, configuration, messaging, ncp, security, status
from sedaemon.sim.stack import interface

OLD, NEW = t.EmberStatus, t.sl_Status
# Each status by our names for it, the driver's and the virtual stick's, and then by bellows'.
STATUSES = [
    ("OK", "OK", OLD.SUCCESS, NEW.OK),
    (None, "FAILED", OLD.ERR_FATAL, NEW.FAIL),
    (None, "BAD_ARGUMENT", OLD.BAD_ARGUMENT, NEW.INVALID_PARAMETER),
    (None, "NOT_FOUND", OLD.NOT_FOUND, NEW.NOT_FOUND),
    (None, "INVALID_CALL", OLD.INVALID_CALL, NEW.INVALID_STATE),
    (None, "BAD_INDEX", OLD.INDEX_OUT_OF_RANGE, NEW.INVALID_INDEX),
    ("TABLE_FULL", "TABLE_FULL", OLD.TABLE_FULL, NEW.FULL),
    ("IN_PROGRESS", "IN_PROGRESS", OLD.OPERATION_IN_PROGRESS, NEW.IN_PROGRESS),
    (None, "NO_LIBRARY", OLD.LIBRARY_NOT_PRESENT, NEW.NOT_AVAILABLE),
    (None, "SCANNING", OLD.MAC_SCANNING, NEW.MAC_SCANNING),
    (None, "BAD_CHANNEL", OLD.PHY_INVALID_CHANNEL, NEW.TRANSMIT_INVALID_CHANNEL),
    (None, "BAD_CHANNEL_MASK", OLD.MAC_INVALID_CHANNEL_MASK, NEW.INVALID_CHANNEL_MASK),
    (
        "FLASH_WRITE_INHIBITED",
        "WRITE_INHIBITED",
        OLD.ERR_FLASH_WRITE_INHIBITED,
        NEW.FLASH_WRITE_INHIBITED,
    ),
    (None, "NO_DATA", OLD.MAC_NO_DATA, NEW.MAC_NO_DATA),
    ("NO_ACK", "NO_ACK", OLD.MAC_NO_ACK_RECEIVED, NEW.MAC_NO_ACK_RECEIVED),
    ("NETWORK_BUSY", "BUSY", OLD.NETWORK_BUSY, NEW.BUSY),
    ("NO_BUFFERS", None, OLD.NO_BUFFERS, NEW.ALLOCATION_FAILED),
    ("TRANSMITTER_BUSY", None, OLD.PHY_TX_BUSY, NEW.TRANSMIT_BUSY),
    ("TRANSMIT_QUEUE_FULL", None, OLD.MAC_TRANSMIT_QUEUE_FULL, NEW.MAC_TRANSMIT_QUEUE_FULL),
    (None, "DELIVERY_FAILED", OLD.DELIVERY_FAILED, NEW.ZIGBEE_DELIVERY_FAILED),
    (
        "MESSAGE_LIMIT",
        "TOO_MANY_MESSAGES",
        OLD.MAX_MESSAGE_LIMIT_REACHED,
        NEW.ZIGBEE_MAX_MESSAGE_LIMIT_REACHED,
    ),
    (None, "TOO_LONG", OLD.MESSAGE_TOO_LONG, NEW.MESSAGE_TOO_LONG),
    (
        "ENCRYPTION_ERROR",
        "CANNOT_ENCRYPT",
        OLD.APS_ENCRYPTION_ERROR,
        NEW.ZIGBEE_APS_ENCRYPTION_ERROR,
    ),
    (
        "KEY_NOT_AUTHORIZED",
        "KEY_NOT_AUTHORIZED",
        OLD.KEY_NOT_AUTHORIZED,
        NEW.ZIGBEE_KEY_NOT_AUTHORIZED,
    ),
    (None, "KEY_INVALID", OLD.KEY_INVALID, NEW.INVALID_KEY),
    (None, "BAD_KEY_ADDRESS", OLD.KEY_TABLE_INVALID_ADDRESS, NEW.INVALID_PARAMETER),
    (None, "SECURITY_NOT_SET", OLD.SECURITY_STATE_NOT_SET, NEW.ZIGBEE_SECURITY_STATE_NOT_SET),
    (None, "BAD_SECURITY_LEVEL", OLD.INVALID_SECURITY_LEVEL, NEW.ZIGBEE_INVALID_SECURITY_LEVEL),
    (None, "BAD_SECURITY_DATA", OLD.SECURITY_CONFIGURATION_INVALID, NEW.INVALID_CONFIGURATION),
    (
        "TOO_SOON_FOR_SWITCH_KEY",
        "TOO_SOON_FOR_SWITCH",
        OLD.TOO_SOON_FOR_SWITCH_KEY,
        NEW.ZIGBEE_TOO_SOON_FOR_SWITCH_KEY,
    ),
    ("NETWORK_UP", "NETWORK_UP", OLD.NETWORK_UP, NEW.NETWORK_UP),
    ("NETWORK_DOWN", "NETWORK_DOWN", OLD.NETWORK_DOWN, NEW.NETWORK_DOWN),
    ("NOT_JOINED", "NOT_JOINED", OLD.NOT_JOINED, NEW.NOT_JOINED),
    (None, "JOIN_FAILED", OLD.JOIN_FAILED, NEW.NOT_JOINED),
    (None, "MOVE_FAILED", OLD.MOVE_FAILED, NEW.ZIGBEE_MOVE_FAILED),
    (None, "NO_BEACONS", OLD.NO_BEACONS, NEW.NO_BEACONS),
    (None, "KEY_IN_THE_CLEAR", OLD.RECEIVED_KEY_IN_THE_CLEAR, NEW.ZIGBEE_RECEIVED_KEY_IN_THE_CLEAR),
    (
        "NO_NETWORK_KEY",
        "NO_NETWORK_KEY",
        OLD.NO_NETWORK_KEY_RECEIVED,
        NEW.ZIGBEE_NO_NETWORK_KEY_RECEIVED,
    ),
    (None, "NO_LINK_KEY", OLD.NO_LINK_KEY_RECEIVED, NEW.ZIGBEE_NO_LINK_KEY_RECEIVED),
    (
        None,
        "LINK_KEY_REQUIRED",
        OLD.PRECONFIGURED_KEY_REQUIRED,
        NEW.ZIGBEE_PRECONFIGURED_KEY_REQUIRED,
    ),
    (
        "SWAPPED_NEW_ADDRESS",
        "SWAPPED_NEW_ADDRESS",
        OLD.TRUST_CENTER_EUI_HAS_CHANGED,
        NEW.ZIGBEE_TRUST_CENTER_SWAP_EUI_HAS_CHANGED,
    ),
    # bellows lacks the earlier number, which is from the vendor's error-def.h.
    (
        "SWAPPED_SAME_ADDRESS",
        "SWAPPED_SAME_ADDRESS",
        0xBF,
        NEW.ZIGBEE_TRUST_CENTER_SWAP_EUI_HAS_NOT_CHANGED,
    ),
    ("NODE_ID_CHANGED", None, OLD.NODE_ID_CHANGED, NEW.ZIGBEE_NODE_ID_CHANGED),
    ("PAN_ID_CHANGED", None, OLD.PAN_ID_CHANGED, NEW.ZIGBEE_PAN_ID_CHANGED),
    ("CHANNEL_CHANGED", "CHANNEL_CHANGED", OLD.CHANNEL_CHANGED, NEW.ZIGBEE_CHANNEL_CHANGED),
    ("NETWORK_OPENED", "OPENED", OLD.NETWORK_OPENED, NEW.ZIGBEE_NETWORK_OPENED),
    ("NETWORK_CLOSED", "CLOSED", OLD.NETWORK_CLOSED, NEW.ZIGBEE_NETWORK_CLOSED),
]
# Our names for settings and errors, where bellows' differ by more than their prefix or suffix.
SPELLINGS = {
    "MAX_INCOMING_TRANSFER": "MAXIMUM_INCOMING_TRANSFER_SIZE",
    "MAX_OUTGOING_TRANSFER": "MAXIMUM_OUTGOING_TRANSFER_SIZE",
    "IS_PERFORMING_REJOIN": "STACK_IS_PERFORMING_REJOIN",
    "EXTENDED_SECURITY": "EXTENDED_SECURITY_BITMASK",
    "FORCE_TX_AFTER_FAILED_CCA": "FORCE_TX_AFTER_FAILED_CCA_ATTEMPTS",
    "KEEP_ALIVE_SUPPORT_MODE": "END_DEVICE_KEEP_ALIVE_SUPPORT_MODE",
    "TRUST_CENTER_KEY_REQUESTS": "TC_KEY_REQUEST",
    "PARTNER_KEY_REQUESTS": "APP_KEY_REQUEST",
    "WELL_KNOWN_KEY_REJOINS": "TC_REJOINS_USING_WELL_KNOWN_KEY",
    "WELL_KNOWN_KEY_REJOIN_TIMEOUT_S": "TC_REJOINS_USING_WELL_KNOWN_KEY_TIMEOUT_S",
}
Option, Decision = t.EmberApsOption, t.EzspDecisionId
Initial, Incoming = t.EmberInitialSecurityBitmask, t.EmberIncomingMessageType


def test_every_status_of_the_driver():
    expected = {ours: (old, new) for ours, _, old, new in STATUSES if ours}
    assert {each.name: each.value for each in Status} == expected


def test_every_status_of_the_virtual_stick():
    expected = {ours: (old, new) for _, ours, old, new in STATUSES if ours}
    assert {each.name: status.CODES[each] for each in interface.Status} == expected
    assert status.EZSP_ERROR == NEW.ZIGBEE_EZSP_ERROR


@pytest.mark.parametrize(
    ("ours", "theirs", "pattern"),
    [
        (configure.Config, t.EzspConfigId, "CONFIG_{}"),
        (configure.Value, t.EzspValueId, "VALUE_{}"),
        (configure.Policy, t.EzspPolicyId, "{}_POLICY"),
        (configuration.Config, t.EzspConfigId, "CONFIG_{}"),
        (configuration.Value, t.EzspValueId, "VALUE_{}"),
        (configuration.Policy, t.EzspPolicyId, "{}_POLICY"),
        (status.EzspError, t.EzspStatus, "ERROR_{}"),
    ],
)
def test_every_id_of_a_setting_or_an_error(ours, theirs, pattern):
    found = {
        each.name: theirs[pattern.format(SPELLINGS.get(each.name, each.name))] for each in ours
    }
    assert {each.name: each.value for each in ours} == found


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (sender.ENCRYPTION, Option.APS_OPTION_ENCRYPTION),
        (sender.RETRY, Option.APS_OPTION_RETRY),
        (sender.ROUTE_DISCOVERY, Option.APS_OPTION_ENABLE_ROUTE_DISCOVERY),
        (sender.FRAGMENT, Option.APS_OPTION_FRAGMENT),
        (sender.DIRECT, t.EmberOutgoingMessageType.OUTGOING_DIRECT),
        (
            sender._SOURCE_ROUTE_OVERHEAD,
            t.EzspExtendedValueId.EXTENDED_VALUE_GET_SOURCE_ROUTE_OVERHEAD,
        ),
        (receiver._ZDO_RESPONSE_REQUIRED, Option.APS_OPTION_ZDO_RESPONSE_REQUIRED),
        (receiver._UNICAST, Incoming.INCOMING_UNICAST),
        (receiver._REPLY, Incoming.INCOMING_UNICAST_REPLY),
        (receiver._MULTICAST, Incoming.INCOMING_MULTICAST),
        (receiver._BROADCAST, Incoming.INCOMING_BROADCAST),
        (receiver._DENIED, t.EmberJoinDecision.DENY_JOIN),
        (receiver._PARTNER_KEY_SET, t.EmberKeyStatus.APP_LINK_KEY_ESTABLISHED),
        (
            receiver._ARRIVALS,
            {
                t.EmberDeviceUpdate.STANDARD_SECURITY_SECURED_REJOIN: Arrival.SECURED_REJOIN,
                t.EmberDeviceUpdate.STANDARD_SECURITY_UNSECURED_JOIN: Arrival.JOINED,
                t.EmberDeviceUpdate.DEVICE_LEFT: Arrival.LEFT,
                t.EmberDeviceUpdate.STANDARD_SECURITY_UNSECURED_REJOIN: Arrival.UNSECURED_REJOIN,
            },
        ),
        (configure.REJOINS_ONLY, t.EzspDecisionBitmask.ALLOW_UNSECURED_REJOINS),
        (configure.JOINS_AND_REJOINS ^ configure.REJOINS_ONLY, t.EzspDecisionBitmask.ALLOW_JOINS),
        (configure.DENY_PARTNER_KEYS, Decision.DENY_APP_KEY_REQUESTS),
        (configure.ALLOW_PARTNER_KEYS, Decision.ALLOW_APP_KEY_REQUESTS),
        (configure._HOST_ACKNOWLEDGES, Decision.HOST_WILL_SUPPLY_REPLY),
        (configure._STICK_ACKNOWLEDGES, Decision.HOST_WILL_NOT_SUPPLY_REPLY),
        (configure._ALLOW_BINDS, Decision.ALLOW_BINDING_MODIFICATION),
        (
            configure._TRUST_CENTER_POLICIES[configure.Policy.TRUST_CENTER_KEY_REQUESTS],
            Decision.DENY_TC_KEY_REQUESTS,
        ),
        (configure._HOST_ANSWERS_ZDO, sum(t.EmberZdoConfigurationFlags)),
        (configure._MAKER_TOKEN, t.EzspMfgTokenId.MFG_STRING),
        (configure._BOARD_TOKEN, t.EzspMfgTokenId.MFG_BOARD_NAME),
        (
            stack._NODE_TYPES,
            {
                NodeType.COORDINATOR: t.EmberNodeType.COORDINATOR,
                NodeType.ROUTER: t.EmberNodeType.ROUTER,
                NodeType.END_DEVICE: t.EmberNodeType.END_DEVICE,
                NodeType.SLEEPY: t.EmberNodeType.SLEEPY_END_DEVICE,
            },
        ),
        (stack._JOINING, t.EmberNetworkStatus.JOINING_NETWORK),
        (stack._JOINED, t.EmberNetworkStatus.JOINED_NETWORK),
        (stack._JOINED_WITHOUT_PARENT, t.EmberNetworkStatus.JOINED_NETWORK_NO_PARENT),
        (stack._LEAVING, t.EmberNetworkStatus.LEAVING_NETWORK),
        (stack._ENERGY_SCAN, t.EzspNetworkScanType.ENERGY_SCAN),
        (stack._ACTIVE_SCAN, t.EzspNetworkScanType.ACTIVE_SCAN),
        (stack._HAVE_LINK_KEY, Initial.HAVE_PRECONFIGURED_KEY),
        (stack._HAVE_NETWORK_KEY, Initial.HAVE_NETWORK_KEY),
        (stack._REQUIRE_ENCRYPTED_KEY, Initial.REQUIRE_ENCRYPTED_KEY),
        (stack._KEEP_FRAME_COUNTERS, Initial.NO_FRAME_COUNTER_RESET),
        (stack._PARENT_INFO_IN_FLASH, t.EmberNetworkInitBitmask.NETWORK_INIT_PARENT_INFO_IN_TOKEN),
        (stack._HIGH_RAM_CONCENTRATOR, t.EmberConcentratorType.HIGH_RAM_CONCENTRATOR),
        (stack._QUARTER_SECONDS, t.EmberEventUnits.EVENT_QS_TIME),
        (keys._AUTHORIZED, t.EmberKeyStructBitmask.KEY_IS_AUTHORIZED),
        (keys._TRANSIENT_KEY, t.SecurityManagerKeyType.TC_LINK_WITH_TIMEOUT),
        (keys._BY_ADDRESS, t.SecurityManagerContextFlags.EUI_IS_VALID),
        (keys._UNCONFIRMED, t.SecurityManagerContextFlags.UNCONFIRMED_TRANSIENT_KEY),
        (keys._NETWORK_KEY, t.SecurityManagerKeyType.NETWORK),
        (keys._TRUST_CENTER_LINK_KEY, t.SecurityManagerKeyType.TC_LINK),
        (cbke._CERTIFICATE_VALUE, t.EzspValueId.VALUE_CERTIFICATE_283K1),
        (cbke._CA_KEY_VALUE, t.EzspValueId.VALUE_PUBLIC_KEY_283K1),
        (cbke._PRIVATE_KEY_VALUE, t.EzspValueId.VALUE_PRIVATE_KEY_283K1),
        (raw._FILTER_TABLE_SIZE, t.EzspConfigId.CONFIG_MAC_FILTER_TABLE_SIZE),
        (raw._FILTER_LIST, t.EzspValueId.VALUE_MAC_FILTER_LIST),
        (link.RESPONSE_SECONDS, bellows.ezsp.protocol.EZSP_CMD_TIMEOUT),
    ],
)
def test_a_constant_of_the_driver(ours, theirs):
    assert ours == theirs


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (messaging._ENCRYPTION, Option.APS_OPTION_ENCRYPTION),
        (messaging._RETRY, Option.APS_OPTION_RETRY),
        (messaging._ROUTE_DISCOVERY, Option.APS_OPTION_ENABLE_ROUTE_DISCOVERY),
        (messaging._SOURCE_EUI64, Option.APS_OPTION_SOURCE_EUI64),
        (messaging._DESTINATION_EUI64, Option.APS_OPTION_DESTINATION_EUI64),
        (messaging._ZDO_RESPONSE_REQUIRED, Option.APS_OPTION_ZDO_RESPONSE_REQUIRED),
        (messaging._FRAGMENT, Option.APS_OPTION_FRAGMENT),
        (messaging._BROADCAST, t.EmberOutgoingMessageType.OUTGOING_BROADCAST),
        (messaging._MULTICAST, t.EmberOutgoingMessageType.OUTGOING_MULTICAST),
        (messaging._WITH_CONTENTS, Decision.MESSAGE_TAG_AND_CONTENTS_IN_CALLBACK),
        (security._HAVE_LINK_KEY, Initial.HAVE_PRECONFIGURED_KEY),
        (security._HAVE_NETWORK_KEY, Initial.HAVE_NETWORK_KEY),
        (security._HAVE_TRUST_CENTER, Initial.HAVE_TRUST_CENTER_EUI64),
        (security._GLOBAL_KEY, Initial.TRUST_CENTER_GLOBAL_LINK_KEY),
        (security._REQUEST_LINK_KEY, Initial.GET_LINK_KEY_WHEN_JOINING),
        (security._REQUIRE_ENCRYPTED_KEY, Initial.REQUIRE_ENCRYPTED_KEY),
        (security._KEEP_COUNTERS, Initial.NO_FRAME_COUNTER_RESET),
        (security._KEY_FROM_INSTALL_CODE, Initial.GET_PRECONFIGURED_KEY_FROM_INSTALL_CODE),
        (security._AUTHORIZED, t.EmberKeyStructBitmask.KEY_IS_AUTHORIZED),
        (security._TRANSIENT, t.SecurityManagerKeyType.TC_LINK_WITH_TIMEOUT),
        (security._BY_INDEX, t.SecurityManagerContextFlags.KEY_INDEX_IS_VALID),
        (security._BY_ADDRESS, t.SecurityManagerContextFlags.EUI_IS_VALID),
        (security._UNCONFIRMED, t.SecurityManagerContextFlags.UNCONFIRMED_TRANSIENT_KEY),
        (security._TABLE, t.SecurityManagerKeyType.APP_LINK),
        (
            list(callbacks._KEY_EVENTS.values()),
            [
                t.EmberKeyStatus.APP_LINK_KEY_ESTABLISHED,
                t.EmberKeyStatus.TRUST_CENTER_LINK_KEY_ESTABLISHED,
                t.EmberKeyStatus.KEY_ESTABLISHMENT_TIMEOUT,
                t.EmberKeyStatus.KEY_TABLE_FULL,
                t.EmberKeyStatus.TC_RESPONDED_TO_KEY_REQUEST,
                t.EmberKeyStatus.TC_APP_KEY_SENT_TO_REQUESTER,
                t.EmberKeyStatus.TC_FAILED_TO_SEND_APP_KEYS,
                t.EmberKeyStatus.TC_REJECTED_APP_KEY_REQUEST,
            ],
        ),
        (list(callbacks._DECISIONS.values()), list(t.EmberJoinDecision)),
        (ash.RESET_POWER_ON, t.NcpResetCode.RESET_POWER_ON),
        (ash.RESET_WATCHDOG, t.NcpResetCode.RESET_WATCHDOG),
        (ash.RESET_SOFTWARE, t.NcpResetCode.RESET_SOFTWARE),
        (ash.ERROR_ACK_TIMEOUTS, t.NcpResetCode.ERROR_EXCEEDED_MAXIMUM_ACK_TIMEOUT_COUNT),
        (ash._FIRST_ACK_SECONDS, bellows.ash.T_RX_ACK_INIT),
        (ash._LONGEST_ACK_SECONDS, bellows.ash.T_RX_ACK_MAX),
        (ash._NOT_READY_SECONDS, bellows.ash.T_REMOTE_NOTRDY),
    ],
)
def test_a_constant_of_the_virtual_stick(ours, theirs):
    assert ours == theirs


@pytest.mark.parametrize("version", [13, 14, 19])
def test_bellows_reads_the_whole_of_every_response_of_the_virtual_stick(version):
    theirs = {
        entry[0]: (name, entry[2]) for name, entry in EZSP._BY_VERSION[version].COMMANDS.items()
    }
    served = [
        (frame_id, command)
        for table in ncp._TABLES
        for frame_id, commands in table.items()
        for command in commands
        if version in command.versions and frame_id in theirs and "rest" not in command.response
    ]
    assert len(served) > 90
    misread = set()
    for frame_id, command in served:
        name, schema = theirs[frame_id]
        octets = codec.encode(command.response, interface.Status.OK, (), version)
        try:
            if t.deserialize_dict(octets, schema)[1]:
                misread.add(name)
        except ValueError:
            misread.add(name)
    # In EZSP 13 the vendor sends four octets of status here, of which bellows reads one.
    assert misread == ({"startScan"} if version == 13 else set())
