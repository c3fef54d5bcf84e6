"""Scenarios of each cluster, as they are written for any radio, with every daemon on an XBee.

SEDAEMON_TEST_FIRMWARE=xbee runs all of them that way.
"""

# ruff: noqa: F401
from tests.clusters.drlc.test_server import (
    heater,
    test_every_field_is_sent_and_a_cancellation_repeats_class_and_group,
)
from tests.clusters.messaging.test_messaging import (
    display,
    test_one_confirmation_is_recorded_and_told_to_every_display,
)
from tests.clusters.metering.test_client import (
    test_a_display_follows_the_esi_by_reports_and_can_poll_fast,
)
from tests.clusters.metering.test_tariff import test_a_long_snapshot_comes_in_parts
from tests.clusters.mirror.test_sleepy_meter import test_values_and_commands_outlive_the_esi
from tests.clusters.prepayment.test_roles import test_the_esi_bills_and_cuts_a_joined_meter
from tests.clusters.price.test_prices import (
    test_prices_outlast_restarts_and_reach_a_device_that_was_away,
)
from tests.clusters.price.test_tariffs import (
    test_tiers_above_15_and_answers_in_parts_that_fit_the_peer,
)
from tests.support.home import on_xbee
