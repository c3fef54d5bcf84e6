"""Decides whether a reading of a register counts, by one check for fed and reported ones alike.

- A plausible rise counts at once. `plausibility.py` says what is plausible.
- Any other reading is held, and the register is unknown meanwhile.
- A further rise from a held jump confirms it. A repeat does not, and a reading that follows from
  the last counted one drops it.
- The last rise is taken back if the next two readings go on from the reading before it.
- A fall from the last tenth of the register to its first is a rise, by way of a roll-over. Zero is
  never taken for one, since it is what meters and feeders say while they restart.
- A device's register that goes on for 15 minutes from any other fall is a new register.

Nothing here does any I/O. `apportion` spreads a counted rise over the meter's load profile.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from enum import Enum, auto
from fractions import Fraction
from typing import NamedTuple

from sedaemon.clusters.metering.plausibility import Limits
from sedaemon.clusters.metering.scale import Scale

# How long a register must go on from a fall before it is taken for a new one.
CONFIRMATION_SECONDS = 15 * 60
# A roll-over that needs more than so many times the allowance is taken for a new register.
_ROLL_OVER_FACTOR = 10


class Sample(NamedTuple):
    """One reading of a register, as a raw count and as an amount in its unit."""

    at: int
    raw: int
    amount: Decimal


class Previous(NamedTuple):
    """A register as it stood before its last rise."""

    sample: Sample
    total: Decimal


@dataclass(frozen=True)
class Register:
    """The state of one summation of a meter, delivered or received."""

    last: Sample
    # All that has been counted. It goes on across roll-overs and swaps.
    total: Decimal = Decimal(0)
    # The held reading: it does not follow from `last`, and has not been counted.
    doubted: Sample | None = None
    # False after the meter has said that it has no value.
    valid: bool = True
    # The meter is known to have been swapped, so the next reading is a first one.
    retired: bool = False
    # None if there is no rise that later readings could take back.
    previous: Previous | None = None

    @property
    def current(self) -> Sample | None:
        return self.last if self.valid and not (self.doubted or self.retired) else None

    def is_on_old_track(self, sample: Sample) -> bool:
        """Return whether a reading goes on from before the last rise, and falls short of it."""
        if self.previous is None:
            return False
        return 0 <= sample.amount - self.previous.sample.amount < self.total - self.previous.total


class ReadingVerdict(Enum):
    """The decision of the check about a reading."""

    FIRST = auto()
    ROSE = auto()
    ROLLED_OVER = auto()
    HELD = auto()
    REPLACED = auto()
    TAKEN_BACK = auto()


class Step(NamedTuple):
    """One decision about a register, and the register after it."""

    verdict: ReadingVerdict
    register: Register


@dataclass(frozen=True)
class Check:
    """The scale, limits and origin by which a reading is judged."""

    scale: Scale
    limits: Limits
    # The operator names a replacement, so a fed register is not guessed to be a new one.
    is_fed: bool = False
    # The operator vouches for this reading.
    is_forced: bool = False


def advance(register: Register | None, sample: Sample, check: Check) -> list[Step]:
    """Return what a reading decides, in order. It may settle the held reading first."""
    if register is None or register.retired:
        return [
            Step(ReadingVerdict.FIRST, Register(sample, register.total if register else Decimal(0)))
        ]
    steps = _take_back(register, sample, check) or _confirm(register, sample, check)
    if steps:
        return steps
    return [_judge(register, sample, check)]


def rise_between(old: Decimal, new: Decimal, scale: Scale) -> Decimal | None:
    """Return what a register has counted from one amount to another. None is a fall."""
    if new >= old:
        return new - old
    for span in _spans(scale):
        if 9 * span <= 10 * old < 10 * span and 10 * new < span:
            return new + span - old
    return None


def could_roll_over(rise: Decimal, seconds: int, limits: Limits) -> bool:
    """Return whether a roll-over explains a fall better than a new meter does."""
    return rise <= _ROLL_OVER_FACTOR * limits.allowance(seconds)


def _judge(register: Register, sample: Sample, check: Check) -> Step:
    """Count the reading if it follows from the last, and otherwise hold it."""
    last = register.last
    held = register.doubted
    rise = _rise(last, sample, check)
    if rise is not None and check.is_forced:
        step = _count(register, sample, rise)
        return step._replace(register=replace(step.register, previous=None)) if rise else step
    if held and held.amount == sample.amount:
        return Step(ReadingVerdict.HELD, register)
    if rise is not None and check.limits.is_plausible(rise, sample.at - last.at):
        return _count(register, sample, rise)
    if held and _goes_on_from_fall(register, held, sample, check):
        return Step(ReadingVerdict.HELD, register)
    return Step(ReadingVerdict.HELD, replace(register, doubted=sample))


def _count(register: Register, sample: Sample, rise: Decimal) -> Step:
    previous = Previous(register.last, register.total) if rise else register.previous
    verdict = (
        ReadingVerdict.ROLLED_OVER if sample.amount < register.last.amount else ReadingVerdict.ROSE
    )
    return Step(verdict, Register(sample, register.total + rise, previous=previous))


def _take_back(register: Register, sample: Sample, check: Check) -> list[Step]:
    """Undo the last rise, if this is the second reading since on the old track."""
    if register.previous is None or not register.is_on_old_track(sample):
        return []
    held = register.doubted
    readings = [sample]
    # A meter that stands still counts too, as it does once the mistake has cut its supply.
    if held and held != sample and register.is_on_old_track(held) and _follows(held, sample):
        readings = [held, sample]
    elif not check.is_forced:
        return []
    steps = [
        Step(ReadingVerdict.TAKEN_BACK, Register(register.previous.sample, register.previous.total))
    ]
    for reading in readings:
        before = steps[-1].register
        steps.append(_count(before, reading, reading.amount - before.last.amount))
    return steps


def _confirm(register: Register, sample: Sample, check: Check) -> list[Step]:
    """Accept the held reading and then judge this one, if this one bears it out."""
    last = register.last
    held = register.doubted
    limits = check.limits
    if held is None or not _follows(held, sample):
        return []
    if sample.amount == held.amount and not check.is_forced:
        return []
    new_register = Step(ReadingVerdict.REPLACED, Register(held, register.total))
    jump = _rise(last, held, check)
    rise = _rise(last, sample, check)
    if rise is not None and (jump is None or rise < jump):
        return []
    if jump is None:
        is_settled = sample.at - held.at >= CONFIRMATION_SECONDS
        if is_settled and _goes_on_from_fall(register, held, sample, check):
            return [new_register, _judge(new_register.register, sample, check)]
        return []
    seconds = held.at - last.at
    if held.amount < last.amount:
        is_consumption = check.is_forced or could_roll_over(jump, seconds, limits)
    else:
        is_consumption = check.is_fed or limits.is_possible(jump, seconds)
    if not is_consumption:
        following = _judge(new_register.register, sample, check)
        # A new register cannot be taken back, so a second spike must not vouch for the first.
        return [] if following.verdict is ReadingVerdict.HELD else [new_register, following]
    confirmed = _count(register, held, jump)
    raised = limits.after(jump, seconds)
    return [confirmed, _judge(confirmed.register, sample, replace(check, limits=raised))]


def _goes_on_from_fall(register: Register, held: Sample, sample: Sample, check: Check) -> bool:
    if check.is_fed or not held.raw or _rise(register.last, held, check) is not None:
        return False
    return check.limits.is_plausible(sample.amount - held.amount, sample.at - held.at)


def _follows(earlier: Sample, later: Sample) -> bool:
    return earlier.at <= later.at and earlier.amount <= later.amount


def _rise(old: Sample, new: Sample, check: Check) -> Decimal | None:
    if old.raw and not new.raw and not check.is_forced:
        return None
    return rise_between(old.amount, new.amount, check.scale)


def _spans(scale: Scale) -> list[Decimal]:
    binary = [scale.amount(1 << 32), scale.amount(1 << 48)]
    return [Decimal(10**scale.digits), *binary] if scale.digits else binary


class ProfileInterval(NamedTuple):
    """One interval of a load profile, in raw counts."""

    start: int
    end: int
    raw: int | None


def apportion(
    start: int, end: int, amount: Decimal, profile: Sequence[ProfileInterval], scale: Scale
) -> list[tuple[int, Decimal]]:
    """Return when the consumption between two readings happened, as (until, amount) in order.

    The parts add up to `amount` exactly. A profile that contradicts the register is not used.
    """
    known = []
    reached = start
    for interval in sorted(each for each in profile if each.raw is not None):
        if reached <= interval.start < interval.end <= end:
            known += [ProfileInterval(reached, interval.start, None), interval]
            reached = interval.end
    parts = [
        each for each in (*known, ProfileInterval(reached, end, None)) if each.start < each.end
    ]
    left = amount - sum(scale.amount(each.raw or 0) for each in parts)
    open_seconds = sum(each.end - each.start for each in parts if each.raw is None)
    if not known or left < 0 or (left and not open_seconds):
        return [(end, amount)]
    shares = []
    for each in parts:
        if each.raw is None:
            fraction = Fraction(each.end - each.start, open_seconds)
            counts = int(Fraction(left) / scale.step * fraction)
            share = left if fraction == 1 else scale.amount(counts)
            left = left - share
            open_seconds = open_seconds - (each.end - each.start)
        else:
            share = scale.amount(each.raw)
        shares.append((each.end, share))
    return shares
