"""Who is obeyed, and who believed, about supply, credit and readings. A key is not enough."""

from sedaemon.eui64 import Eui64
from sedaemon.network.node import Node
from sedaemon.zcl import metering, prepayment
from sedaemon.zcl.command import Command

# These only read, or store a little more for their sender, or need a code of their own.
_OPEN_TO_ALL = (
    metering.GetProfile,
    metering.RequestFastPollMode,
    metering.ScheduleSnapshot,
    metering.TakeSnapshot,
    metering.GetSnapshot,
    metering.StartSampling,
    metering.GetSampledData,
    prepayment.ConsumerTopUp,
    prepayment.SelectAvailableEmergencyCredit,
    prepayment.GetPrepaySnapshot,
    prepayment.GetTopUpLog,
    prepayment.GetDebtRepaymentLog,
)


def is_controller(node: Node, eui64: Eui64) -> bool:
    """A joined device also obeys its ESIs."""
    return eui64 in node.config.metering.controllers or node.is_esi(eui64)


def is_partner(node: Node, eui64: Eui64) -> bool:
    """Whether a joined device believes its readings, its account and its logs."""
    return eui64 in node.config.network.partners or node.is_esi(eui64)


def may_send(node: Node, eui64: Eui64, command: Command) -> bool:
    """For any command to a Metering or Prepayment server, or to its mirror."""
    if isinstance(command, _OPEN_TO_ALL) or is_controller(node, eui64):
        return True
    is_local = isinstance(command, metering.LocalChangeSupply)
    return is_local and eui64 in node.config.metering.local_controllers
