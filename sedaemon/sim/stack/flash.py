"""Defines what a virtual stick remembers without power, and keeps it in one JSON file.

That is its network, keys, children, bindings, frame counters and the firmware's tokens. The file is
replaced whole whenever they are saved with a change.
"""

import copy
import dataclasses
import json
import os
import types
import typing
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path
from typing import Any

from sedaemon.errors import InputError
from sedaemon.sim.stack.frames import ANY_PAN, EVERYONE, NOBODY

MAX_FILE_SIZE = 1 << 20


class Role(IntEnum):
    """The part that a node plays in its network."""

    COORDINATOR = 1
    ROUTER = 2
    END_DEVICE = 3
    SLEEPY = 4


@dataclass(frozen=True)
class Network:
    """The parameters of the network that a node is on, and its place in it."""

    role: Role = Role.END_DEVICE
    channel: int = 11
    pan: int = ANY_PAN
    extended_pan: bytes = NOBODY
    address: int = 0xFFFE
    stack_profile: int = 0
    update_id: int = 0
    manager: int = 0
    channel_mask: int = 0x07FFF800
    power: int = 0
    depth: int = 0
    parent: int = EVERYONE
    parent_long: bytes = NOBODY


@dataclass(frozen=True)
class NetworkKey:
    """A network key with its sequence number."""

    key: bytes = field(repr=False)
    sequence: int


@dataclass(frozen=True)
class LinkKey:
    """A link key with its partner, and whether it is authorized."""

    partner: bytes
    key: bytes = field(repr=False)
    # Fit for data, not only for the stack's own commands.
    authorized: bool
    # An R23 authentication token, which takes a slot but secures no frame.
    is_token: bool = False


@dataclass(frozen=True)
class Child:
    """One entry of the child table."""

    long: bytes
    address: int
    capability: int


@dataclass
class Membership:
    """The part whose writing a host can suspend while it tries out a new Trust Center."""

    network: Network | None = None
    network_key: NetworkKey | None = None
    # The next key before a switch, and the last one after it.
    other_network_key: NetworkKey | None = None
    trust_center: bytes = NOBODY
    # On a Trust Center, the global key or the root of the hashed ones.
    link_key: bytes | None = field(default=None, repr=False)
    link_key_authorized: bool = False
    uses_global_key: bool = False
    hashes_global_key: bool = False


@dataclass
class Contents:
    """Everything that a stick keeps in flash."""

    membership: Membership = field(default_factory=Membership)
    link_keys: dict[int, LinkKey] = field(default_factory=dict)
    children: list[Child] = field(default_factory=list)
    # ZDO binding entries: our endpoint, cluster, address mode, destination, its endpoint.
    bindings: dict[int, bytes] = field(default_factory=dict)
    # No frame has been sent with these values or higher ones.
    counter_limits: dict[str, int] = field(default_factory=dict)
    # Whatever else a firmware keeps. A factory reset spares it.
    tokens: dict[str, bytes] = field(default_factory=dict, repr=False)


class Flash:
    """Loads, saves and erases a stick's flash."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._written = "{}"
        try:
            if path.exists():
                with path.open(encoding="utf-8-sig") as file:
                    self._written = file.read(MAX_FILE_SIZE)
            self.reload()
        except (ValueError, TypeError, KeyError, RecursionError):
            raise InputError(
                f"{path} is not the flash of a virtual stick. Delete it to get a blank stick."
            ) from None

    def reload(self) -> None:
        self.contents: Contents = _load(Contents, json.loads(self._written))
        self._frozen: Membership | None = None

    @property
    def suspended(self) -> bool:
        return self._frozen is not None

    def suspend(self) -> None:
        self._frozen = self._frozen or copy.copy(self.contents.membership)

    def resume(self) -> None:
        self._frozen = None
        self.save()

    def erase(self, *, keep_counters: bool) -> None:
        limits = self.contents.counter_limits if keep_counters else {}
        self.contents = Contents(counter_limits=limits, tokens=self.contents.tokens)
        self.resume()

    def save(self) -> None:
        membership = self._frozen or self.contents.membership
        text = json.dumps(dataclasses.replace(self.contents, membership=membership), default=_dump)
        if text != self._written:
            draft = self._path.with_name(self._path.name + ".new")
            with open(draft, "w", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
                file.write(text)
            draft.replace(self._path)
            self._written = text


def _dump(value: object) -> object:
    return value.hex() if isinstance(value, bytes) else vars(value)


def _load(kind: Any, value: Any) -> Any:
    origin = typing.get_origin(kind)
    parts = typing.get_args(kind)
    if origin is types.UnionType:
        return None if value is None else _load(parts[0], value)
    if origin is list:
        return [_load(parts[0], each) for each in _only(list, value)]
    if origin is dict:
        return {parts[0](key): _load(parts[1], each) for key, each in _only(dict, value).items()}
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        fields = {each.name: each.type for each in dataclasses.fields(kind)}
        return kind(**{key: _load(fields[key], each) for key, each in _only(dict, value).items()})
    return bytes.fromhex(value) if kind is bytes else kind(_only(int, value))


def _only(kind: type, value: Any) -> Any:
    if not isinstance(value, kind):
        raise TypeError(kind)
    return value
