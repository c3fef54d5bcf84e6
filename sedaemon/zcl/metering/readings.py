"""The Metering cluster's commands for load profiles, sampling and fast polling (SE 1.2a D.3).

An interval or a sample of None is invalid.
"""

from typing import Annotated, Final

from sedaemon.zcl.codec import Seconds
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Command, answers
from sedaemon.zcl.metering.values import (
    IntervalChannel,
    ProfileIntervalPeriod,
    ProfileStatus,
    SampleType,
)
from sedaemon.zcl.types import CountedBy, StartOrCancel, UtcTime, uint8, uint16, uint24, uint32

MOST_RECENT: Final = 0


class GetProfile(Command, id=0x00, direction=TO_SERVER, clause="D.3.3.3.1.1"):
    """The client asks for the consumption in past intervals (SE 1.2a D.3.3.3.1.1)."""

    interval_channel: IntervalChannel
    end_time: Annotated[int, Seconds(4, meanings=((MOST_RECENT, "most recent"),))]
    number_of_periods: uint8


@answers(GetProfile)
class GetProfileResponse(Command, id=0x00, direction=TO_CLIENT, clause="D.3.2.3.1.1"):
    """The server returns the consumption in past intervals (SE 1.2a D.3.2.3.1.1)."""

    end_time: UtcTime
    status: ProfileStatus
    profile_interval_period: ProfileIntervalPeriod
    number_of_periods_delivered: uint8
    # Newest first.
    intervals: Annotated[
        tuple[uint24 | None, ...], CountedBy(lambda f: f.number_of_periods_delivered)
    ]


class RequestFastPollMode(Command, id=0x03, direction=TO_SERVER, clause="D.3.3.3.1.4"):
    """The period is in seconds and the duration in minutes."""

    fast_poll_update_period: uint8
    duration: uint8


@answers(RequestFastPollMode)
class RequestFastPollModeResponse(Command, id=0x03, direction=TO_CLIENT, clause="D.3.2.3.1.4"):
    """The server gives the update period and the end of fast polling (SE 1.2a D.3.2.3.1.4)."""

    applied_update_period: uint8
    fast_poll_mode_end_time: UtcTime


class StartSampling(Command, id=0x07, direction=TO_SERVER, clause="D.3.3.3.1.8"):
    """The client has the meter take a series of samples (SE 1.2a D.3.3.3.1.8)."""

    issuer_event_id: uint32
    start_sampling_time: StartOrCancel
    sample_type: SampleType
    # In seconds.
    sample_request_interval: uint16
    max_number_of_samples: uint16


@answers(StartSampling)
class StartSamplingResponse(Command, id=0x0D, direction=TO_CLIENT, clause="D.3.2.3.1.14"):
    """The server gives the id of a series of samples (SE 1.2a D.3.2.3.1.14)."""

    # None if there is no room.
    sample_id: uint16 | None


class GetSampledData(Command, id=0x08, direction=TO_SERVER, clause="D.3.3.3.1.9"):
    """The client asks for samples of one series (SE 1.2a D.3.3.3.1.9)."""

    sample_id: uint16
    earliest_sample_time: UtcTime
    sample_type: SampleType
    number_of_samples: uint16


@answers(GetSampledData)
class GetSampledDataResponse(Command, id=0x07, direction=TO_CLIENT, clause="D.3.2.3.1.8"):
    """The server returns samples of one series (SE 1.2a D.3.2.3.1.8)."""

    sample_id: uint16
    sample_start_time: UtcTime
    sample_type: SampleType
    sample_request_interval: uint16
    number_of_samples: uint16
    # Oldest first. The text lets the number be the one asked for, with fewer samples after it.
    samples: Annotated[
        tuple[uint24 | None, ...], CountedBy(lambda f: f.number_of_samples, at_most=True)
    ]
