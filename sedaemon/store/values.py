"""The one way to keep a single value: as JSON, under a name, with a declared type.

Each value is declared once, at the top of the module that owns it:

    JOIN_WINDOW: StoredValue[tuple[int, int] | None] = StoredValue("join_window", tuple[int, int])

The name and the JSON are part of the stored format, so neither may change incompatibly.
"""

import copy
import functools
import json
from dataclasses import dataclass, replace
from typing import Any, Generic, Self, TypeVar

from pydantic import TypeAdapter

T = TypeVar("T")


@dataclass(frozen=True)
class StoredValue(Generic[T]):
    """The name, the type and the default of a stored value, or of a family of them."""

    # A family has placeholders in it, such as "prepayment/{commodity}/account".
    name: str
    # Any type that pydantic can write as JSON and read back.
    kind: Any
    # What is read while nothing is stored. Each reader gets a copy.
    default: Any = None

    def of(self, **parts: object) -> Self:
        """Return one value of a family."""
        return replace(self, name=self.name.format(**parts))

    def encode(self, content: T) -> str:
        if self.kind is Any:
            # Pydantic would write an infinite number as null.
            return json.dumps(content)
        return json.dumps(_adapter(self.kind).dump_python(content, mode="json"))

    def decode(self, text: str | None) -> T:
        if text is None:
            content: T = copy.deepcopy(self.default)
        else:
            content = _adapter(self.kind).validate_python(json.loads(text))
        return content


@functools.cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)
