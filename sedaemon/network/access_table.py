"""Who may send each command that we handle, and who may write each attribute.

The dispatcher enforces this table, and docs/access.md is made from it. A command that has a
handler but no entry here is refused. Replies that are only awaited need none, because they are
taken only from the device that was asked. In a building, apartments are also kept apart.
"""

from sedaemon.network.access import Access, Commands, Who, Writes
from sedaemon.zcl import (
    alarms,
    basic,
    calendar,
    commissioning,
    device_management,
    drlc,
    energy_management,
    events,
    foundation,
    identify,
    key_establishment,
    mdu_pairing,
    messaging,
    metering,
    ota,
    power_configuration,
    prepayment,
    price,
    time,
    tunneling,
)
from sedaemon.zcl.cluster import ClusterDefinition
from sedaemon.zcl.foundation import Status

# Those who give orders about supply, credit and logs.
CONTROLLERS = Who.ESI | Who.CONTROLLER
# What the whole home shares is not for one apartment to change.
_HOUSEHOLD = Who.ANY_DEVICE_OF_A_SINGLE_HOME | CONTROLLERS
_PARTNERS = Who.ESI | Who.PARTNER
# An ESI lists any meter that has a key. Only the configuration has one billed.
_METERS = _PARTNERS | Who.ANY_DEVICE_IF_WE_ARE_AN_ESI
_LOG_KEEPERS = _PARTNERS | Who.AUTHORIZED_DEVICE_IF_WE_ARE_AN_ESI
_MANAGERS = Who.ESI | Who.MANAGER

_ALL_READ_ONLY = (Writes(Who.NOBODY, "*", refusal=Status.READ_ONLY),)

_METERING_COMMANDS = (
    Commands(
        Who.ANY_DEVICE,
        metering.GetProfile,
        metering.RequestFastPollMode,
        metering.TakeSnapshot,
        metering.GetSnapshot,
        metering.GetSampledData,
    ),
    Commands(
        Who.ANY_DEVICE,
        metering.StartSampling,
        metering.ScheduleSnapshot,
        note="Each device has its own sessions and schedules",
    ),
    Commands(CONTROLLERS | Who.LOCAL_CONTROLLER, metering.LocalChangeSupply),
    Commands(
        CONTROLLERS,
        metering.ChangeSupply,
        metering.SetSupplyStatus,
        metering.ResetLoadLimitCounter,
        metering.SetUncontrolledFlowThreshold,
    ),
)
_PREPAYMENT_COMMANDS = (
    Commands(
        Who.ANY_DEVICE,
        prepayment.ConsumerTopUp,
        prepayment.SelectAvailableEmergencyCredit,
        prepayment.GetPrepaySnapshot,
        prepayment.GetTopUpLog,
        prepayment.GetDebtRepaymentLog,
    ),
    Commands(
        CONTROLLERS,
        prepayment.ChangeDebt,
        prepayment.EmergencyCreditSetup,
        prepayment.CreditAdjustment,
        prepayment.ChangePaymentMode,
        prepayment.SetLowCreditWarningLevel,
        prepayment.SetMaximumCreditLimit,
        prepayment.SetOverallDebtCap,
    ),
)
_PREPAYMENT_REPLIES = (
    prepayment.PublishPrepaySnapshot,
    prepayment.ChangePaymentModeResponse,
    prepayment.ConsumerTopUpResponse,
    prepayment.PublishTopUpLog,
    prepayment.PublishDebtLog,
)

SERVERS: dict[ClusterDefinition, Access] = {
    basic.CLUSTER: Access(Who.ANY_DEVICE, writes=_ALL_READ_ONLY),
    power_configuration.CLUSTER: Access(
        Who.ANY_DEVICE,
        writes=(
            Writes(Who.ESI, "*_alarm_mask", "*_threshold", "mains_voltage_dwell_trip_point"),
            *_ALL_READ_ONLY,
        ),
    ),
    identify.CLUSTER: Access(
        Who.ANY_DEVICE,
        (Commands(Who.ANY_DEVICE, identify.Identify, identify.IdentifyQuery),),
        (Writes(Who.ANY_DEVICE, "identify_time"),),
    ),
    alarms.CLUSTER: Access(
        Who.AUTHORIZED_DEVICE,
        (
            Commands(
                Who.AUTHORIZED_DEVICE,
                alarms.ResetAlarm,
                alarms.ResetAllAlarms,
                note="Nothing is latched, so they change nothing",
            ),
            Commands(
                Who.AUTHORIZED_DEVICE,
                alarms.GetAlarm,
                note="The alarm stays in the log for others, unless the sender may reset the log",
            ),
            Commands(CONTROLLERS, alarms.ResetAlarmLog),
        ),
    ),
    time.CLUSTER: Access(Who.ANY_DEVICE, writes=_ALL_READ_ONLY),
    commissioning.CLUSTER: Access(
        Who.COMMISSIONER,
        (
            Commands(
                Who.COMMISSIONER,
                commissioning.RestartDevice,
                commissioning.SaveStartupParameters,
                commissioning.RestoreStartupParameters,
                commissioning.ResetStartupParameters,
            ),
        ),
        (
            Writes(Who.COMMISSIONER, "extended_pan_id", "channel_mask", "startup_control"),
            *_ALL_READ_ONLY,
        ),
    ),
    ota.CLUSTER: Access(
        Who.ANY_DEVICE,
        (
            Commands(
                Who.ANY_DEVICE,
                ota.QueryNextImageRequest,
                ota.ImageBlockRequest,
                ota.UpgradeEndRequest,
            ),
            Commands(Who.ANY_DEVICE, ota.QuerySpecificFileRequest, note="Only for its own address"),
        ),
    ),
    price.CLUSTER: Access(
        Who.ANY_DEVICE,
        (
            Commands(
                Who.ANY_DEVICE,
                price.GetCurrentPrice,
                price.GetScheduledPrices,
                price.PriceAcknowledgement,
                price.GetBlockPeriods,
                price.GetConversionFactor,
                price.GetCalorificValue,
                price.GetTariffInformation,
                price.GetPriceMatrix,
                price.GetBlockThresholds,
                price.GetCO2Value,
                price.GetTierLabels,
                price.GetBillingPeriod,
                price.GetConsolidatedBill,
                price.GetCreditPayment,
                price.GetCurrencyConversion,
                price.GetTariffCancellation,
            ),
            Commands(_HOUSEHOLD, price.CPPEventResponse),
        ),
        _ALL_READ_ONLY,
    ),
    drlc.CLUSTER: Access(
        Who.ANY_DEVICE, (Commands(Who.ANY_DEVICE, drlc.GetScheduledEvents, drlc.ReportEventStatus),)
    ),
    metering.CLUSTER: Access(
        Who.ANY_DEVICE,
        (*_METERING_COMMANDS, Commands(Who.ESI, metering.MirrorRemoved)),
        (Writes(CONTROLLERS, "*_alarm_mask"),),
    ),
    messaging.CLUSTER: Access(
        Who.ANY_DEVICE,
        (
            Commands(Who.ANY_DEVICE, messaging.GetLastMessage, messaging.GetMessageCancellation),
            Commands(
                Who.ANY_DEVICE,
                messaging.MessageConfirmation,
                note="In a building, only of its own apartment's message",
            ),
        ),
    ),
    tunneling.CLUSTER: Access(
        Who.ANY_DEVICE,
        (
            Commands(
                Who.ANY_DEVICE,
                tunneling.GetSupportedTunnelProtocols,
                tunneling.RequestTunnel,
                note="Only the services that are configured for it",
            ),
            Commands(
                Who.ANY_DEVICE,
                tunneling.CloseTunnel,
                tunneling.TransferData,
                tunneling.TransferDataError,
                tunneling.AckTransferData,
                tunneling.ReadyData,
                note="Only on its own tunnels",
            ),
        ),
    ),
    prepayment.CLUSTER: Access(
        Who.ANY_DEVICE,
        _PREPAYMENT_COMMANDS,
        (
            # D.7.2.2.1.15: that level is the customer's own, and affects nothing but its alarm.
            Writes(Who.ANY_DEVICE, "ihd_low_credit_warning"),
            Writes(CONTROLLERS, "token_carrier_id", "prepayment_alarm_status", "*_alarm_mask"),
        ),
    ),
    energy_management.CLUSTER: Access(
        _MANAGERS,
        (Commands(_MANAGERS, energy_management.ManageEvent),),
        (Writes(_MANAGERS, "conformance_level", "minimum_*"),),
    ),
    calendar.CLUSTER: Access(
        Who.ANY_DEVICE,
        (
            Commands(
                Who.ANY_DEVICE,
                calendar.GetCalendar,
                calendar.GetDayProfiles,
                calendar.GetWeekProfiles,
                calendar.GetSeasons,
                calendar.GetSpecialDays,
                calendar.GetCalendarCancellation,
            ),
        ),
        (Writes(_HOUSEHOLD, "aux_switch*_label"),),
    ),
    device_management.CLUSTER: Access(
        Who.ANY_DEVICE,
        (
            Commands(
                Who.ANY_DEVICE,
                device_management.GetChangeOfTenancy,
                device_management.GetChangeOfSupplier,
                device_management.RequestNewPassword,
                device_management.GetSiteID,
                device_management.GetCIN,
                foundation.DefaultResponse,
                note="Only about the orders that concern it",
            ),
        ),
    ),
    events.CLUSTER: Access(
        Who.ANY_DEVICE,
        (
            Commands(Who.ANY_DEVICE, events.GetEventLog),
            Commands(
                CONTROLLERS,
                events.ClearEventLogRequest,
                # D.11.2.4.3: the answer names the logs that were cleared.
                refusal=events.ClearEventLogResponse(events.ClearedEventLogs(0)),
                note="Only the logs in `events.clearable`, and none on a mirror",
            ),
        ),
    ),
    mdu_pairing.CLUSTER: Access(
        Who.ANY_DEVICE,
        (Commands(Who.ANY_DEVICE, mdu_pairing.PairingRequest, note="Only for its own address"),),
    ),
    key_establishment.CLUSTER: Access(
        Who.ANY_DEVICE,
        (
            Commands(
                Who.ANY_DEVICE,
                key_establishment.InitiateKeyEstablishmentRequest,
                key_establishment.EphemeralDataRequest,
                key_establishment.ConfirmKeyDataRequest,
                key_establishment.TerminateKeyEstablishment,
                note="Only between a Trust Center and a device that it has registered",
            ),
        ),
    ),
}

CLIENTS: dict[ClusterDefinition, Access] = {
    power_configuration.CLUSTER: Access(Who.ANY_DEVICE),
    alarms.CLUSTER: Access(_LOG_KEEPERS, (Commands(_LOG_KEEPERS, alarms.Alarm, unencrypted=True),)),
    time.CLUSTER: Access(Who.ESI),
    commissioning.CLUSTER: Access(Who.ANY_DEVICE),
    ota.CLUSTER: Access(
        Who.UPGRADE_SERVER, (Commands(Who.UPGRADE_SERVER, ota.ImageNotify, ota.UpgradeEndResponse),)
    ),
    price.CLUSTER: Access(
        Who.ESI,
        (
            Commands(
                Who.ESI,
                price.PublishPrice,
                price.PublishBlockPeriod,
                price.PublishConversionFactor,
                price.PublishCalorificValue,
                price.PublishTariffInformation,
                price.PublishPriceMatrix,
                price.PublishBlockThresholds,
                price.PublishCO2Value,
                price.PublishTierLabels,
                price.PublishBillingPeriod,
                price.PublishConsolidatedBill,
                price.PublishCPPEvent,
                price.PublishCreditPayment,
                price.PublishCurrencyConversion,
                price.CancelTariff,
            ),
        ),
        (Writes(Who.ESI, "price_*_randomize_minutes"),),
    ),
    drlc.CLUSTER: Access(
        Who.ESI,
        (
            Commands(
                Who.ESI,
                drlc.LoadControlEvent,
                drlc.CancelLoadControlEvent,
                drlc.CancelAllLoadControlEvents,
            ),
        ),
        (
            Writes(Who.ESI, "utility_enrollment_group", "*_randomize_minutes"),
            # What is wired to this device is not the ESI's to say (D.2.3.2.4).
            Writes(Who.NOBODY, "device_class_value"),
        ),
    ),
    metering.CLUSTER: Access(
        _METERS,
        (
            Commands(
                _METERS,
                foundation.ReportAttributes,
                metering.PublishSnapshot,
                metering.SupplyStatusResponse,
                note="An ESI bills only the readings of a `source`",
            ),
            Commands(
                Who.ANY_DEVICE_IF_WE_ARE_AN_ESI,
                metering.RequestMirror,
                note="Within its share of the mirrors",
            ),
            # D.3.2.3.1.3: it goes to the mirror's own endpoint.
            Commands(Who.NOBODY, metering.RemoveMirror),
        ),
    ),
    messaging.CLUSTER: Access(
        Who.ESI,
        (
            Commands(
                Who.ESI,
                messaging.DisplayMessage,
                messaging.CancelMessage,
                messaging.DisplayProtectedMessage,
                messaging.CancelAllMessages,
            ),
        ),
    ),
    tunneling.CLUSTER: Access(
        Who.ANY_DEVICE,
        (
            Commands(
                Who.ANY_DEVICE,
                tunneling.TransferDataToClient,
                tunneling.TransferDataErrorToClient,
                tunneling.AckTransferDataToClient,
                tunneling.ReadyDataToClient,
                tunneling.TunnelClosureNotification,
                note="Only on its own tunnels",
            ),
        ),
    ),
    prepayment.CLUSTER: Access(
        _PARTNERS, (Commands(_PARTNERS, foundation.ReportAttributes, *_PREPAYMENT_REPLIES),)
    ),
    energy_management.CLUSTER: Access(Who.ANY_DEVICE),
    calendar.CLUSTER: Access(
        Who.ESI,
        (
            Commands(
                Who.ESI,
                calendar.PublishCalendar,
                calendar.PublishDayProfile,
                calendar.PublishWeekProfile,
                calendar.PublishSeasons,
                calendar.PublishSpecialDays,
                calendar.CancelCalendar,
            ),
        ),
    ),
    device_management.CLUSTER: Access(
        Who.ESI,
        (
            Commands(
                Who.ESI,
                device_management.PublishChangeOfTenancy,
                device_management.PublishChangeOfSupplier,
                device_management.RequestNewPasswordResponse,
                device_management.UpdateSiteID,
                device_management.SetEventConfiguration,
                device_management.GetEventConfiguration,
                device_management.UpdateCIN,
            ),
        ),
    ),
    events.CLUSTER: Access(_LOG_KEEPERS, (Commands(_LOG_KEEPERS, events.PublishEvent),)),
    mdu_pairing.CLUSTER: Access(Who.ANY_DEVICE),
    key_establishment.CLUSTER: Access(
        Who.ANY_DEVICE,
        (
            Commands(
                Who.ANY_DEVICE,
                key_establishment.InitiateKeyEstablishmentResponse,
                key_establishment.EphemeralDataResponse,
                key_establishment.ConfirmKeyDataResponse,
                key_establishment.TerminateKeyEstablishmentToClient,
                note="Only in an exchange that we have begun",
            ),
        ),
    ),
}

# A meter takes whatever its mirror sends as the ESI's word, so the mirror applies its rules.
MIRROR_SERVERS: dict[ClusterDefinition, Access] = {
    basic.CLUSTER: SERVERS[basic.CLUSTER],
    metering.CLUSTER: Access(Who.ANY_DEVICE, _METERING_COMMANDS, _ALL_READ_ONLY),
    prepayment.CLUSTER: Access(Who.ANY_DEVICE, _PREPAYMENT_COMMANDS, _ALL_READ_ONLY),
}

# D.3.4.4.2: only the meter that a mirror was granted to may push data to it.
MIRROR_CLIENTS: dict[ClusterDefinition, Access] = {
    basic.CLUSTER: Access(
        Who.MIRRORED_METER,
        (
            Commands(
                Who.MIRRORED_METER,
                foundation.ReportAttributes,
                foundation.DefaultResponse,
                unencrypted=True,
            ),
        ),
    ),
    metering.CLUSTER: Access(
        Who.MIRRORED_METER,
        (
            Commands(
                Who.MIRRORED_METER,
                foundation.ReportAttributes,
                foundation.DefaultResponse,
                metering.GetProfileResponse,
                metering.RemoveMirror,
                metering.RequestFastPollModeResponse,
                metering.ScheduleSnapshotResponse,
                metering.TakeSnapshotResponse,
                metering.PublishSnapshot,
                metering.GetSampledDataResponse,
                metering.ConfigureMirror,
                metering.ConfigureNotificationScheme,
                metering.ConfigureNotificationFlags,
                metering.GetNotifiedMessage,
                metering.SupplyStatusResponse,
                metering.StartSamplingResponse,
            ),
        ),
    ),
    prepayment.CLUSTER: Access(
        Who.MIRRORED_METER,
        (
            Commands(
                Who.MIRRORED_METER,
                foundation.ReportAttributes,
                foundation.DefaultResponse,
                *_PREPAYMENT_REPLIES,
            ),
        ),
    ),
}
