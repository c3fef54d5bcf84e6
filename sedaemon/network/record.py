"""The stored record of which stick and which network the state belongs to.

The checks against it are here too. They refuse another stick, or a network that this daemon did not
set up, and so decide whether the stick's network may be erased.
"""

from dataclasses import dataclass
from typing import Annotated

from pydantic import PlainSerializer, PlainValidator

from sedaemon.eui64 import Eui64
from sedaemon.radio.protocol import Capabilities, Membership, NodeType, UnsuitableRadioError
from sedaemon.store import StoredValue

_Address = Annotated[Eui64, PlainValidator(Eui64), PlainSerializer(str)]

RESET_ADVICE = "To erase the stick and the stored state, run `sedaemon reset --yes`."
FACTORY_NETWORK = (
    "This kind of stick always holds a network, at first under factory keys that let anybody in, "
    "and it is left as it is. To replace it with one of this daemon's, run `sedaemon reset --yes`."
)
NO_BACKUP = (
    "This kind of stick neither shows nor takes over negotiated keys, so they cannot be backed "
    "up for a swap-out. `sedaemon backup --state` saves the rest, for the same stick."
)


class ForeignStickError(UnsuitableRadioError):
    """The stick and the stored state do not belong together. Neither has been changed."""


@dataclass(frozen=True)
class NetworkRecord:
    """The stick and the network that the stored state belongs to."""

    stick: _Address
    # Written before the stick is told, so that a crash never leaves our own network foreign.
    # None after `reset`: whatever the stick holds is ours to replace.
    extended_pan_id: _Address | None = None
    # Whether the stick has been seen to hold that network.
    confirmed: bool = False
    # A restored network takes any PAN id but its old one (SE 1.2a 5.4.2.2.3.5).
    pan_id: int | None = None
    # The keys are in the stick alone, so no other can take its place.
    hides_keys: bool = False
    # A digest of the key and the search that a stick which joins by itself was given.
    seeks: str | None = None

    @property
    def is_trust_centers(self) -> bool:
        """Whether this is a Trust Center's record. A joined device records no PAN id."""
        return self.pan_id is not None


# The stick and the network that this state belongs to. None is stored until there is a stick.
NETWORK_RECORD: StoredValue[NetworkRecord | None] = StoredValue("network", NetworkRecord)


def check_stick(record: NetworkRecord | None, stick: Capabilities) -> None:
    if record is not None and record.stick != stick.eui64:
        way_out = ", or move to this one with `sedaemon restore`"
        if record.hides_keys or not stick.exports_link_keys:
            way_out = ": its keys cannot be moved to this one"
        raise ForeignStickError(
            f"This stick is {stick.eui64}, but the stored state belongs to {record.stick}. "
            f"Plug that one in{way_out}. {RESET_ADVICE}"
        )


def is_ours(record: NetworkRecord | None, held: Membership, node_type: NodeType) -> bool:
    """Return whether `held` is our network, or False if it may be erased. Raises otherwise."""
    if record is not None and record.extended_pan_id is None:
        return False
    if record is None or record.extended_pan_id != held.pan.extended_pan_id:
        raise ForeignStickError(
            f"The stick holds a network that this daemon did not set up (extended PAN id "
            f"{held.pan.extended_pan_id}, channel {held.pan.channel}), and is left as it is. "
            f"If it is yours, run `sedaemon restore` with its backup. {RESET_ADVICE}"
        )
    if held.node_type is not node_type:
        was, wanted = (kind.name.lower().replace("_", " ") for kind in (held.node_type, node_type))
        raise ForeignStickError(
            f"The stick is on its network as {was}, but the configuration now asks for {wanted}. "
            f"Change that back, or start afresh. {RESET_ADVICE}"
        )
    return True
