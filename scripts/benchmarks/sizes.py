"""How much work the rows do."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Size:
    """The counts of a run. The defaults are those of the published figures."""

    # How often each side runs, where the two take turns.
    turns: int = 3
    requests_a_turn: int = 200
    key_exchanges_a_turn: int = 40
    fan_out_devices: int = 126
    household_devices: int = 12
    command_starts: int = 9
    queries: int = 41
    # Of the rows that import or store years of prices.
    days_a_year: int = 365
    # Of the rows that live through their days: it replaces their own number.
    days_lived: int | None = None


FULL = Size()
# Enough to show that a row works. Its figures mean nothing.
TINY = Size(
    turns=1,
    requests_a_turn=3,
    key_exchanges_a_turn=1,
    fan_out_devices=2,
    household_devices=1,
    command_starts=1,
    queries=1,
    days_a_year=3,
    days_lived=2,
)
