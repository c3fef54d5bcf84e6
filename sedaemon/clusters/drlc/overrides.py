"""Settings that the configuration gives and another device may overwrite."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Generic, TypeVar

from sedaemon.store import Store

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

T = TypeVar("T", bound="DataclassInstance")


class ConfigOverrides(Generic[T]):
    """What was written holds until that key of the configuration is changed."""

    def __init__(self, store: Store, name: str, configured: T) -> None:
        self._store = store
        self._name = name
        self._configured = configured

    async def write(self, values: Mapping[str, int]) -> T:
        """The settings that then hold. Without values, it only reads them."""
        stored = await self._store.get(self._name) or {}
        holding = {
            name: each
            for name, each in stored.items()
            if each["configured"] == getattr(self._configured, name)
        }
        for name, value in values.items():
            holding[name] = {"value": value, "configured": getattr(self._configured, name)}
        if holding != stored:
            await self._store.put(self._name, holding)
        return replace(self._configured, **{name: each["value"] for name, each in holding.items()})
