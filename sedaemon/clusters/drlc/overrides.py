"""Stores the values with which Write Attributes overrides a load's configured settings.

A written value holds until that key of the configuration is changed.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Generic, TypeVar

from pydantic import BaseModel

from sedaemon.store import StoredValue, Transaction

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

T = TypeVar("T", bound="DataclassInstance")


class Override(BaseModel, frozen=True):
    """A value that was written, and the configured value that it took the place of."""

    value: int
    configured: int


class ConfigOverrides(Generic[T]):
    """Settings in which a written value holds until that key of the configuration is changed."""

    def __init__(self, stored: StoredValue[dict[str, Override]], configured: T) -> None:
        self._stored = stored
        self._configured = configured

    def load(self, transaction: Transaction) -> T:
        """Return the settings in force, and drop the overrides that the configuration has ended."""
        return self.write(transaction, {})

    def write(self, transaction: Transaction, values: Mapping[str, int]) -> T:
        """Override these settings, and return all that are then in force."""
        stored = transaction.get(self._stored)
        in_force = {
            name: override
            for name, override in stored.items()
            if override.configured == getattr(self._configured, name)
        }
        for name, value in values.items():
            in_force[name] = Override(value=value, configured=getattr(self._configured, name))
        if in_force != stored:
            transaction.put(self._stored, in_force)
        return replace(self._configured, **{name: each.value for name, each in in_force.items()})
