"""The Prepayment cluster's commands (SE 1.2a D.7.2.3 and D.7.2.4).

Amounts are in the Price cluster's currency and trailing digits, or in the meter's units.
"""

from typing import Annotated, Final

from sedaemon.zcl.codec import String
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Command, Struct, answers
from sedaemon.zcl.prepayment.values import (
    CreditAdjustmentType,
    DebtAmountType,
    DebtRecoveryFrequency,
    DebtRecoveryMethod,
    DebtType,
    FriendlyCredit,
    OriginatingDevice,
    PaymentControlConfiguration,
    PrepaySnapshotPayloadType,
    TopUpResult,
)
from sedaemon.zcl.snapshot import SnapshotPart, SnapshotRequest, payload_among
from sedaemon.zcl.types import (
    Label,
    Marker,
    StartOrCancel,
    StartTime,
    UtcTime,
    Variant,
    int32,
    uint8,
    uint16,
    uint32,
)

# A log's last command may have this index instead of its own (D.7.2.4.5.2).
LAST_COMMAND_INDEX: Final = 0xFE

_TopUpCode = Annotated[bytes, String(limit=25, secret=True)]
# This cluster's marker is all ones even in signed fields, so an amount of -1 reads as None.
_AmountOrNone = Annotated[int32 | None, Marker(-1)]


class SelectAvailableEmergencyCredit(Command, id=0x00, direction=TO_SERVER, clause="D.7.2.3.1"):
    """The two strings that earlier editions add are ignored as surplus."""

    command_issue_date_time: UtcTime
    originating_device: OriginatingDevice


class ChangeDebt(Command, id=0x02, direction=TO_SERVER, clause="D.7.2.3.3"):
    """The client changes one of the meter's debts (SE 1.2a D.7.2.3.3). None is "unchanged"."""

    issuer_event_id: uint32
    debt_label: Label | None
    debt_amount: _AmountOrNone
    debt_recovery_method: DebtRecoveryMethod | None
    debt_amount_type: DebtAmountType
    debt_recovery_start_time: StartTime | None = None
    # In minutes after midnight.
    debt_recovery_collection_time: uint16 | None = None
    debt_recovery_frequency: DebtRecoveryFrequency | None = None
    debt_recovery_amount: _AmountOrNone = None
    # In hundredths of a percent of each top-up.
    debt_recovery_balance_percentage: uint16 | None = None


class EmergencyCreditSetup(Command, id=0x03, direction=TO_SERVER, clause="D.7.2.3.4"):
    """The client sets the limit and the threshold of emergency credit (SE 1.2a D.7.2.3.4)."""

    issuer_event_id: uint32
    start_time: StartOrCancel
    emergency_credit_limit: uint32
    emergency_credit_threshold: uint32


class ConsumerTopUp(Command, id=0x04, direction=TO_SERVER, clause="D.7.2.3.5"):
    """The client submits a top-up code (SE 1.2a D.7.2.3.5)."""

    originating_device: OriginatingDevice
    top_up_code: _TopUpCode


class CreditAdjustment(Command, id=0x05, direction=TO_SERVER, clause="D.7.2.3.6"):
    """The client adjusts or sets the remaining credit (SE 1.2a D.7.2.3.6)."""

    issuer_event_id: uint32
    start_time: StartOrCancel
    credit_adjustment_type: CreditAdjustmentType
    credit_adjustment_value: int32


class ChangePaymentMode(Command, id=0x06, direction=TO_SERVER, clause="D.7.2.3.7"):
    """The client changes the payment mode, as from credit to prepayment (SE 1.2a D.7.2.3.7)."""

    provider_id: uint32
    issuer_event_id: uint32
    implementation_date_time: StartOrCancel
    proposed_payment_control_configuration: PaymentControlConfiguration
    # None is "unchanged".
    cut_off_value: _AmountOrNone


class GetPrepaySnapshot(SnapshotRequest, Command, id=0x07, direction=TO_SERVER, clause="D.7.2.3.8"):
    """The client asks for a stored prepayment snapshot (SE 1.2a D.7.2.3.8)."""


class GetTopUpLog(Command, id=0x08, direction=TO_SERVER, clause="D.7.2.3.9"):
    """The client asks for the log of top-ups (SE 1.2a D.7.2.3.9)."""

    latest_end_time: UtcTime
    number_of_records: uint8


class SetLowCreditWarningLevel(Command, id=0x09, direction=TO_SERVER, clause="D.7.2.3.10"):
    """The client sets the credit at which the meter warns (SE 1.2a D.7.2.3.10)."""

    low_credit_warning_level: uint32


class GetDebtRepaymentLog(Command, id=0x0A, direction=TO_SERVER, clause="D.7.2.3.11"):
    """The client asks for the log of debt repayments (SE 1.2a D.7.2.3.11)."""

    latest_end_time: UtcTime
    number_of_debts: uint8
    debt_type: DebtType


class SetMaximumCreditLimit(Command, id=0x0B, direction=TO_SERVER, clause="D.7.2.3.12"):
    """The client sets the most credit that the meter allows (SE 1.2a D.7.2.3.12).

    None is "no limit".
    """

    provider_id: uint32
    issuer_event_id: uint32
    implementation_date_time: StartOrCancel
    maximum_credit_level: uint32 | None
    maximum_credit_per_top_up: uint32 | None


class SetOverallDebtCap(Command, id=0x0C, direction=TO_SERVER, clause="D.7.2.3.13"):
    """The client sets the meter's overall debt cap (SE 1.2a D.7.2.3.13)."""

    provider_id: uint32
    issuer_event_id: uint32
    implementation_date_time: StartOrCancel
    overall_debt_cap: int32


class DebtCreditStatus(Struct):
    """The debts and the credit that a prepayment snapshot holds."""

    accumulated_debt: int32
    type1_debt_remaining: uint32
    type2_debt_remaining: uint32
    type3_debt_remaining: uint32
    emergency_credit_remaining: int32
    credit_remaining: int32


@answers(GetPrepaySnapshot)
class PublishPrepaySnapshot(
    SnapshotPart, Command, id=0x01, direction=TO_CLIENT, clause="D.7.2.4.2"
):
    """The server sends one prepayment snapshot, or a part of it (SE 1.2a D.7.2.4.2)."""

    snapshot_payload_type: PrepaySnapshotPayloadType
    snapshot_payload: Annotated[
        DebtCreditStatus | bytes,
        Variant(payload_among({PrepaySnapshotPayloadType.DEBT_CREDIT_STATUS: DebtCreditStatus})),
    ]


@answers(ChangePaymentMode)
class ChangePaymentModeResponse(Command, id=0x02, direction=TO_CLIENT, clause="D.7.2.4.3"):
    """The server returns its settings for friendly and emergency credit (SE 1.2a D.7.2.4.3)."""

    friendly_credit: FriendlyCredit
    friendly_credit_calendar_id: uint32
    emergency_credit_limit: uint32
    emergency_credit_threshold: uint32


@answers(ConsumerTopUp)
class ConsumerTopUpResponse(Command, id=0x03, direction=TO_CLIENT, clause="D.7.2.4.4"):
    """The amounts are None when the top-up is rejected."""

    result_type: TopUpResult
    top_up_value: _AmountOrNone
    source_of_top_up: OriginatingDevice
    credit_remaining: _AmountOrNone


class TopUpRecord(Struct):
    """One entry of the log of top-ups."""

    top_up_code: _TopUpCode
    top_up_amount: int32
    top_up_time: UtcTime


@answers(GetTopUpLog)
class PublishTopUpLog(Command, id=0x05, direction=TO_CLIENT, clause="D.7.2.4.5"):
    """The server sends entries of the log of top-ups (SE 1.2a D.7.2.4.5)."""

    command_index: uint8
    total_number_of_commands: uint8
    top_ups: tuple[TopUpRecord, ...]


class DebtRecord(Struct):
    """One entry of the log of debt repayments."""

    collection_time: UtcTime
    amount_collected: uint32
    debt_type: DebtType
    outstanding_debt: uint32


@answers(GetDebtRepaymentLog)
class PublishDebtLog(Command, id=0x06, direction=TO_CLIENT, clause="D.7.2.4.6"):
    """The server sends entries of the log of debt repayments (SE 1.2a D.7.2.4.6)."""

    command_index: uint8
    total_number_of_commands: uint8
    debts: tuple[DebtRecord, ...]
