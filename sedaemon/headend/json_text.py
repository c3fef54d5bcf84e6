"""Writes JSON in pieces, since one call of the C encoder stops all other threads."""

import json

_ROWS_AT_ONCE = 200


def dumps(value: object) -> str:
    """Return the same text as `json.dumps`."""
    if isinstance(value, list) and len(value) > _ROWS_AT_ONCE:
        starts = range(0, len(value), _ROWS_AT_ONCE)
        return f"[{', '.join(json.dumps(value[at : at + _ROWS_AT_ONCE])[1:-1] for at in starts)}]"
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        members = (f"{json.dumps(key)}: {dumps(each)}" for key, each in value.items())
        return "{" + ", ".join(members) + "}"
    return json.dumps(value)
