"""Finds long gaps between a meter's readings, and fetches their load profile (SE 1.2a D.3.3.3.1.1).

Nothing is stored here. The caller records the profile with the reading that ends the gap.
"""

import asyncio
import contextlib
from collections.abc import Iterable

from sedaemon.clusters.metering.history import tolerance
from sedaemon.clusters.metering.meter import ConsumptionInterval, ReadingResult
from sedaemon.clusters.metering.profile import MAX_PERIODS
from sedaemon.clusters.metering.register import ProfileInterval
from sedaemon.clusters.metering.scale import Scale
from sedaemon.clusters.price import DIRECTIONS, Direction
from sedaemon.config.metering import MeteringSettings
from sedaemon.network.cluster import Client
from sedaemon.network.device import Peer
from sedaemon.radio.protocol import RadioError
from sedaemon.zcl import metering as wire

# D.3.3.3.1.1.2
PAGE_SECONDS = 7.5
# Five weeks of half hours.
MAX_PAGES = 70


def gaps_in(
    result: ReadingResult, settings: MeteringSettings, usual_seconds: int = 0
) -> list[ConsumptionInterval]:
    """Return the consumption that spans more than a profile interval and the usual pause."""
    longest = max(tolerance(int(settings.profile_interval.total_seconds())), 1.5 * usual_seconds)
    return [each for each in result.intervals if each.end - each.start > longest]


async def fetch_profiles(
    client: Client, meter: Peer, gaps: Iterable[ConsumptionInterval], scale: Scale
) -> dict[Direction, list[ProfileInterval]]:
    """Return as much of each gap's load profile as the meter will give."""
    profiles: dict[Direction, list[ProfileInterval]] = {}
    for gap in gaps:
        profiles.setdefault(gap.direction, []).extend(await _fetch(client, meter, gap, scale))
    return profiles


async def _fetch(
    client: Client, meter: Peer, gap: ConsumptionInterval, scale: Scale
) -> list[ProfileInterval]:
    channel = wire.IntervalChannel(DIRECTIONS.index(gap.direction))
    end = gap.end
    found: list[ProfileInterval] = []
    with contextlib.suppress(RadioError):
        for page in range(MAX_PAGES):
            await asyncio.sleep(PAGE_SECONDS if page else 0)
            answer = await client.request(meter, wire.GetProfile(channel, end, MAX_PERIODS))
            if not isinstance(answer, wire.GetProfileResponse) or answer.end_time > end:
                break
            length = answer.profile_interval_period.seconds
            end = answer.end_time
            is_empty = all(raw is None for raw in answer.intervals)
            if answer.status is not wire.ProfileStatus.SUCCESS or is_empty or not length:
                break
            for raw in answer.intervals:
                found.append(ProfileInterval(end - length, end, raw and scale.count(raw)))
                end -= length
            if end - length < gap.start:
                break
    return found
