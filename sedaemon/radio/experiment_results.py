"""The types in which the experiments of `selftest` report what they find out about a stick."""

from typing import NamedTuple


class Fact(NamedTuple):
    """The answer to a point that the vendor leaves open, named as the virtual sticks' switch."""

    name: str
    value: bool


class Trial(NamedTuple):
    """Whether the sticks did something that has no switch, or why an experiment had no result."""

    check: str
    text: str
    # None if the result proves nothing either way.
    passed: bool | None


class Assumption(NamedTuple):
    """A fact that the daemon relies on, and what to report of it."""

    check: str
    if_true: str
    if_false: str
    if_untried: str | None = None
