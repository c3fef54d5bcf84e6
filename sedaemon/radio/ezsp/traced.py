"""Which fields of EZSP frames go into the trace. None of them can hold a secret."""

from collections.abc import Iterable
from typing import Any

from sedaemon.radio.ezsp.layouts import ApsFrame
from sedaemon.radio.trace import allowed

# These are bellows' names, some of which change with EZSP 14.
_NAMES = frozenset(
    {
        "status",
        # Settings. The value of setValue is octets, and so stays out.
        "configId",
        "value",
        "valueId",
        "policyId",
        "decisionId",
        "libraryId",
        "tokenId",
        "endpoint",
        "index",
        "addressTableIndex",
        # The network.
        "nodeType",
        "scanType",
        "channel",
        "channelMask",
        "duration",
        "maxRssiValue",
        "haveCurrentNetworkKey",
        "policyDecision",
        "interval",
        "units",
        # Short addresses.
        "nodeId",
        "newId",
        "newNodeId",
        "parentOfNewNodeId",
        "destShort",
        "indexOrDestination",
        "destination",
        "sender",
        "nwk",
        # Messages.
        "type",
        "message_type",
        "messageTag",
        "message_tag",
        "lastHopLqi",
        "lqi",
    }
)
_APS_FRAMES = ("apsFrame", "aps_frame")


def numbers(fields: Iterable[tuple[str, Any]]) -> dict[str, int]:
    """Return what may be traced of a frame's fields."""
    by_name = dict(fields)
    found = allowed(by_name.items(), _NAMES)
    for name in _APS_FRAMES:
        if isinstance(frame := by_name.get(name), ApsFrame):
            found |= {"cluster": frame.cluster, "options": frame.options}
    return found
