"""The names under which a prepayment account keeps its values and dated entries."""

from typing import Any

from sedaemon.store import StoredValue


def stored_name(commodity: str, name: str) -> str:
    """Return the full name of something that one commodity's account stores."""
    return f"prepayment/{commodity}/{name}"


def account_value(name: str, kind: Any, default: Any = None) -> StoredValue[Any]:
    """Declare a family of stored values that has one value for each `commodity`."""
    return StoredValue(stored_name("{commodity}", name), kind, default)
