"""The Metering cluster's attributes (SE 1.2a D.3.2.2 and D.3.3.2)."""

from collections.abc import Iterator

from sedaemon.zcl.cluster import Attribute, AttributeTable, series
from sedaemon.zcl.commodity import (
    DAYS,
    MONTHS,
    TIER_BLOCKS,
    TIERS,
    WEEKS,
    MeteringDeviceType,
    UnitOfMeasure,
    both_ways,
)
from sedaemon.zcl.datatypes import DataType
from sedaemon.zcl.metering.faults import ExtendedStatus, MeterStatus
from sedaemon.zcl.metering.mirrors import FunctionalNotificationFlags
from sedaemon.zcl.metering.values import (
    AmbientConsumption,
    ProfileIntervalPeriod,
    RequiredSupplyStatus,
    SupplyStatus,
    TemperatureUnit,
)


def _readings() -> Iterator[Attribute]:
    yield from series(0x0000, DataType.UINT48, both_ways(["current"], "summation"))
    yield from series(0x0002, DataType.UINT48, both_ways(["current"], "max_demand"))
    yield Attribute(0x0004, "dft_summation", DataType.UINT48)
    yield Attribute(0x0005, "daily_freeze_time", DataType.UINT16)
    yield Attribute(0x0006, "power_factor", DataType.INT8)
    yield Attribute(0x0007, "reading_snapshot_time", DataType.UTC_TIME)
    yield Attribute(0x0008, "current_max_demand_delivered_time", DataType.UTC_TIME)
    yield Attribute(0x0009, "current_max_demand_received_time", DataType.UTC_TIME)
    yield Attribute(0x000A, "default_update_period", DataType.UINT8)
    yield Attribute(0x000B, "fast_poll_update_period", DataType.UINT8)
    yield Attribute(0x000C, "current_block_period_consumption_delivered", DataType.UINT48)
    yield Attribute(0x000D, "daily_consumption_target", DataType.UINT24)
    yield Attribute(0x000E, "current_block", DataType.ENUM8)
    yield Attribute(0x000F, "profile_interval_period", DataType.ENUM8, ProfileIntervalPeriod)
    yield Attribute(0x0011, "preset_reading_time", DataType.UINT16)
    yield Attribute(0x0012, "volume_per_report", DataType.UINT16)
    yield Attribute(0x0013, "flow_restriction", DataType.UINT8)
    yield Attribute(0x0014, "supply_status", DataType.ENUM8, SupplyStatus)
    yield Attribute(0x0015, "current_inlet_energy_carrier_summation", DataType.UINT48)
    yield Attribute(0x0016, "current_outlet_energy_carrier_summation", DataType.UINT48)
    yield Attribute(0x0017, "inlet_temperature", DataType.INT24)
    yield Attribute(0x0018, "outlet_temperature", DataType.INT24)
    yield Attribute(0x0019, "control_temperature", DataType.INT24)
    yield Attribute(0x001A, "current_inlet_energy_carrier_demand", DataType.INT24)
    yield Attribute(0x001B, "current_outlet_energy_carrier_demand", DataType.INT24)
    yield Attribute(0x001C, "previous_block_period_consumption_delivered", DataType.UINT48)
    yield Attribute(0x001D, "current_block_period_consumption_received", DataType.UINT48)
    yield Attribute(0x001E, "current_block_received", DataType.ENUM8)
    yield Attribute(0x001F, "dft_summation_received", DataType.UINT48)
    yield from series(0x0020, DataType.ENUM8, both_ways(["active"], "register_tier"))
    yield Attribute(0x0022, "last_block_switch_time", DataType.UTC_TIME)


def _tiers_and_blocks() -> Iterator[Attribute]:
    tiers = (f"current_tier{tier}" for tier in TIERS)
    yield from series(0x0100, DataType.UINT48, both_ways(tiers, "summation"))
    yield Attribute(0x01FC, "cpp1_summation_delivered", DataType.UINT48)
    yield Attribute(0x01FE, "cpp2_summation_delivered", DataType.UINT48)
    for first, way in ((0x0700, "delivered"), (0x0900, "received")):
        names = (f"current_{pair}_summation_{way}" for pair in TIER_BLOCKS)
        yield from series(first, DataType.UINT48, names)


def _status() -> Iterator[Attribute]:
    yield Attribute(0x0200, "status", DataType.BITMAP8, MeterStatus)
    yield Attribute(0x0201, "remaining_battery_life", DataType.UINT8)
    yield Attribute(0x0202, "hours_in_operation", DataType.UINT24)
    yield Attribute(0x0203, "hours_in_fault", DataType.UINT24)
    yield Attribute(0x0204, "extended_status", DataType.BITMAP64, ExtendedStatus)
    yield Attribute(0x0205, "remaining_battery_life_in_days", DataType.UINT16)
    yield Attribute(0x0206, "current_meter_id", DataType.OCTET_STRING)
    yield Attribute(0x0207, "ambient_consumption_indicator", DataType.ENUM8, AmbientConsumption)


def _formatting() -> Iterator[Attribute]:
    yield Attribute(0x0300, "unit_of_measure", DataType.ENUM8, UnitOfMeasure)
    yield Attribute(0x0301, "multiplier", DataType.UINT24)
    yield Attribute(0x0302, "divisor", DataType.UINT24)
    yield Attribute(0x0303, "summation_formatting", DataType.BITMAP8)
    yield Attribute(0x0304, "demand_formatting", DataType.BITMAP8)
    yield Attribute(0x0305, "historical_consumption_formatting", DataType.BITMAP8)
    # Typed as a bitmap, but used as an enumeration (D.3.2.2.4.7).
    yield Attribute(0x0306, "metering_device_type", DataType.BITMAP8, MeteringDeviceType)
    yield Attribute(0x0307, "site_id", DataType.OCTET_STRING)
    yield Attribute(0x0308, "meter_serial_number", DataType.OCTET_STRING)
    yield Attribute(0x0309, "energy_carrier_unit_of_measure", DataType.ENUM8, UnitOfMeasure)
    yield Attribute(0x030A, "energy_carrier_summation_formatting", DataType.BITMAP8)
    yield Attribute(0x030B, "energy_carrier_demand_formatting", DataType.BITMAP8)
    yield Attribute(0x030C, "temperature_unit_of_measure", DataType.ENUM8, TemperatureUnit)
    yield Attribute(0x030D, "temperature_formatting", DataType.BITMAP8)
    yield Attribute(0x030E, "module_serial_number", DataType.OCTET_STRING)
    yield from series(0x030F, DataType.OCTET_STRING, both_ways(["operating"], "tariff_label"))
    yield Attribute(0x0311, "customer_id_number", DataType.OCTET_STRING)
    yield Attribute(0x0312, "alternative_unit_of_measure", DataType.ENUM8, UnitOfMeasure)
    yield Attribute(0x0313, "alternative_demand_formatting", DataType.BITMAP8)
    yield Attribute(0x0314, "alternative_consumption_formatting", DataType.BITMAP8)


def _history_in(first: int, unit: str) -> Iterator[Attribute]:
    """Yield the attributes that Tables D-29 and D-46 share. `unit` is empty or "alternative_"."""
    consumption = f"{unit}consumption"
    partial = f"{unit}partial_profile_interval"
    pressures = (f"{day}_{unit}{end}_pressure" for day in DAYS[:2] for end in ("max", "min"))
    demands = (f"{span}_{unit}max_demand" for span in (*DAYS[:2], "current_month", "current_year"))
    yield Attribute(first, f"{unit}instantaneous_demand", DataType.INT24)
    for offset, data_type, names in (
        (0x01, DataType.UINT24, both_ways(DAYS[:2], consumption)),
        (0x05, DataType.UTC_TIME, both_ways(["current"], f"{partial}_start_time")),
        (0x07, DataType.UINT24, both_ways(["current"], f"{partial}_value")),
        (0x09, DataType.UINT48, pressures),
        (0x0D, DataType.INT24, demands),
        (0x20, DataType.UINT24, both_ways(DAYS[2:], consumption)),
        (0x30, DataType.UINT24, both_ways(WEEKS, consumption)),
        (0x40, DataType.UINT32, both_ways(MONTHS, consumption)),
    ):
        yield from series(first + offset, data_type, names)


def _history() -> Iterator[Attribute]:
    yield from _history_in(0x0400, "")
    extremes = [f"{day}_max" for day in DAYS[:2]]
    extremes += [f"current_{span}_{end}" for span in ("month", "year") for end in ("max", "min")]
    yield from series(0x0411, DataType.INT24, (f"{e}_energy_carrier_demand" for e in extremes))
    yield Attribute(0x045C, "historical_freeze_time", DataType.UINT16)
    yield Attribute(0x0500, "max_number_of_periods_delivered", DataType.UINT8)
    yield from _history_in(0x0C00, "alternative_")


def _supply() -> Iterator[Attribute]:
    yield Attribute(0x0600, "current_demand_delivered", DataType.UINT24)
    yield Attribute(0x0601, "demand_limit", DataType.UINT24)
    yield Attribute(0x0602, "demand_integration_period", DataType.UINT8)
    yield Attribute(0x0603, "number_of_demand_subintervals", DataType.UINT8)
    yield Attribute(0x0604, "demand_limit_arm_duration", DataType.UINT16)
    yield Attribute(0x0605, "load_limit_supply_state", DataType.ENUM8, RequiredSupplyStatus)
    yield Attribute(0x0606, "load_limit_counter", DataType.UINT8)
    yield Attribute(0x0607, "supply_tamper_state", DataType.ENUM8, RequiredSupplyStatus)
    yield Attribute(0x0608, "supply_depletion_state", DataType.ENUM8, RequiredSupplyStatus)
    yield Attribute(0x0609, "supply_uncontrolled_flow_state", DataType.ENUM8, RequiredSupplyStatus)
    yield Attribute(0x0B00, "proposed_change_supply_implementation_time", DataType.UTC_TIME)
    yield Attribute(0x0B01, "proposed_change_supply_status", DataType.ENUM8, SupplyStatus)
    yield Attribute(0x0B10, "uncontrolled_flow_threshold", DataType.UINT16)
    yield Attribute(
        0x0B11, "uncontrolled_flow_threshold_unit_of_measure", DataType.ENUM8, UnitOfMeasure
    )
    yield Attribute(0x0B12, "uncontrolled_flow_multiplier", DataType.UINT16)
    yield Attribute(0x0B13, "uncontrolled_flow_divisor", DataType.UINT16)
    yield Attribute(0x0B14, "flow_stabilisation_period", DataType.UINT8)
    yield Attribute(0x0B15, "flow_measurement_period", DataType.UINT16)


def _alarm_masks() -> Iterator[Attribute]:
    groups = {
        "generic": DataType.BITMAP16,
        "electricity": DataType.BITMAP32,
        "generic_flow_pressure": DataType.BITMAP16,
        "water_specific": DataType.BITMAP16,
        "heat_and_cooling_specific": DataType.BITMAP16,
        "gas_specific": DataType.BITMAP16,
        "extended_generic": DataType.BITMAP48,
        "manufacturer": DataType.BITMAP16,
    }
    for attribute_id, (group, data_type) in enumerate(groups.items(), 0x0800):
        yield Attribute(attribute_id, f"{group}_alarm_mask", data_type, writable=True)


def _billing() -> Iterator[Attribute]:
    for first, way in ((0x0A00, "delivered"), (0x0A10, "received")):
        yield Attribute(first, f"bill_to_date_{way}", DataType.UINT32)
        yield Attribute(first + 1, f"bill_to_date_time_stamp_{way}", DataType.UTC_TIME)
        yield Attribute(first + 2, f"projected_bill_{way}", DataType.UINT32)
        yield Attribute(first + 3, f"projected_bill_time_stamp_{way}", DataType.UTC_TIME)
        yield Attribute(first + 4, f"bill_{way}_trailing_digit", DataType.BITMAP8)


def _notification_flags() -> Iterator[Attribute]:
    yield Attribute(
        0x0000, "functional_notification_flags", DataType.BITMAP32, FunctionalNotificationFlags
    )
    # What their bits mean depends on the scheme.
    yield from series(0x0001, DataType.BITMAP32, (f"notification_flags{n}" for n in range(2, 9)))


SERVER_ATTRIBUTES = AttributeTable(
    _readings, _tiers_and_blocks, _status, _formatting, _history, _supply, _alarm_masks, _billing
)
CLIENT_ATTRIBUTES = AttributeTable(_notification_flags)
