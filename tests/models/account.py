"""What a prepaid account should hold, and when its supply may go off. It uses none of our code.

The balance is the top-ups, less a standing charge at each midnight, less each kWh at the price of
its time (SE 1.2a D.7.1.1). Use is even between two readings. The model hears only true readings
and intended prices, so a mistake has to leave no trace. Times are true ones, in Unix seconds.

Where the time of some use cannot be known, neither can its price. So a balance is a range.
"""

from dataclasses import dataclass
from datetime import datetime
from fractions import Fraction
from itertools import pairwise
from zoneinfo import ZoneInfo

ZONE = ZoneInfo("Europe/London")
STANDING_CHARGE = Fraction("0.4785")
NIGHT = Fraction("0.1205")
DAY = Fraction("0.245")
# The same tariff, for the ESI.
TARIFF = """
name: Two rates
standing_charge: 0.4785
rates: [{name: Night, price: 0.1205}, {name: Day, price: 0.245}]
schedule: [{rate: Day}, {rate: Night, times: 00:00-07:00}]
"""
FRIENDLY_HOURS = [(0, 2), (6, 9), (13, 15), (18, 21)]
HOUR = 3600
# What a frame and two clocks may add to a time.
SLACK = 3
# A register counts whole watt-hours, so use is shared between two prices in those.
RESOLUTION = Fraction(1, 1000)


@dataclass
class Reading:
    at: int
    kwh: Fraction
    # False if the account cannot know when it was taken, or what the price was then.
    is_certain: bool = True


@dataclass
class Price:
    start: int
    end: int
    amount: Fraction


def local(time):
    return datetime.fromtimestamp(time, ZONE)


def is_friendly(time):
    return any(first <= local(time).hour < end for first, end in FRIENDLY_HOURS)


class Account:
    def __init__(self, first_reading, slack):
        """`slack` is how many seconds a reading, or a change of price, may be out."""
        self.slack = slack
        self.paid_in = Fraction(0)
        self.readings = [first_reading]
        self.prices = []
        # Every dated price that has been published, even if it has been replaced since.
        self._published = []

    def publish(self, new):
        """D.4.2.4.1: a price for now ends the one that is running, which does not resume."""
        self._published.append(new)
        self.prices = [Price(old.start, min(old.end, new.start), old.amount) for old in self.prices]
        self.prices.append(new)

    def price_at(self, time):
        for price in self.prices:
            if price.start <= time < price.end:
                return price.amount
        return NIGHT if local(time).hour < 7 else DAY

    def possible_prices(self):
        opened = self.readings[0].at
        return [NIGHT, DAY, *(price.amount for price in self._published if price.end >= opened)]

    def balance(self, now):
        """Return the least and the most that the account may hold."""
        costs = [self._cost(*pair) for pair in pairwise(self.readings)]
        least = self.paid_in - self._standing_charges(now + SLACK) - sum(most for _, most in costs)
        most = self.paid_in - self._standing_charges(now - SLACK) - sum(least for least, _ in costs)
        return least, most

    def carry_forward(self, balance, now):
        """Go on from a balance that was in the range, so that the range does not keep growing."""
        self.readings = self.readings[-1:]
        self.paid_in = balance + self._standing_charges(now)

    def _standing_charges(self, now):
        return STANDING_CHARGE * (local(now).date() - local(self.readings[0].at).date()).days

    def _cost(self, first, second):
        """Return the least and the most that the use between two readings may cost."""
        used = second.kwh - first.kwh
        if not (first.is_certain and second.is_certain):
            return used * min(self.possible_prices()), used * max(self.possible_prices())
        seconds = second.at - first.at
        pieces = self._pieces(first.at, second.at)
        cost = used * sum(price * length for price, length in pieces) / seconds
        near = [price for price, _ in self._pieces(first.at - self.slack, second.at + self.slack)]
        steps = sum(abs(one - other) for one, other in pairwise(near))
        error = steps * (used * min(1, Fraction(2 * self.slack, seconds)) + RESOLUTION)
        return cost - error, cost + error

    def _pieces(self, start, end):
        """Return the prices from one time to another, each with the seconds that it lasts."""
        changes = {*range(start - start % HOUR, end, HOUR)}
        changes |= {time for price in self.prices for time in (price.start, price.end)}
        edges = [start, *sorted(time for time in changes if start < time < end), end]
        return [(self.price_at(first), last - first) for first, last in pairwise(edges)]
