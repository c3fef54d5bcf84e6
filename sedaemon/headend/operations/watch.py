"""The operation `watch`, which returns the latest events and decoded ZCL frames."""

import asyncio
import contextlib
import logging
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import Field

from sedaemon.clusters.messaging import PROTECTED_TEXT
from sedaemon.config.fields import AnyCase
from sedaemon.events import Event
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import Moment, Request, Scope, View, operation
from sedaemon.headend.traffic import KEPT, CapturedFrame, FrameDirection, TrafficEntry
from sedaemon.zcl.catalogue import CLUSTERS
from sedaemon.zcl.codec import ParseError
from sedaemon.zcl.describe import DecodedFrame
from sedaemon.zcl.messaging import DisplayProtectedMessage

LONGEST_WAIT_SECONDS = 30


class Follow(Request):
    """The entries that a reader wants, and where they begin."""

    after: str | None = Field(
        None, pattern=r"^[0-9a-f]{8}-[0-9]{1,15}$", description="The last id that was seen."
    )
    last: int = Field(
        0, ge=0, le=2 * KEPT, description="Without `after`: begin with so many earlier entries."
    )
    only: Annotated[Literal["events", "frames"], AnyCase] | None = None


class Watch(Follow):
    """A request for entries, which may wait for the next one."""

    wait: int = Field(
        0, ge=0, le=LONGEST_WAIT_SECONDS, description="With `after`: seconds to wait for an entry."
    )


class Happening(View):
    """An event of the daemon."""

    type: Literal["event"] = "event"
    id: str
    at: Moment
    kind: str
    level: str
    text: str
    data: dict[str, Any]


class FrameView(View):
    """A decoded frame that was sent or received.

    Top-up codes, passwords and keys are masked. `eui64` and `endpoint` are the other end's.
    """

    type: Literal["frame"] = "frame"
    id: str
    at: Moment
    direction: FrameDirection
    eui64: str | None
    name: str | None
    endpoint: int
    cluster: int
    cluster_name: str | None
    encrypted: bool
    link_quality: int | None
    # A frame that is not delivered is listed a second time, with the cause.
    problem: str | None
    command: str | None = None
    sequence: int | None = None
    # As on the wire, and as labels with words.
    fields: dict[str, Any] = Field(default_factory=dict)
    rows: list[list[str]] = Field(default_factory=list)


class News(View):
    """A batch of entries, and the position after it."""

    entries: list[Happening | FrameView]
    # The `after` of the next request.
    next: str
    # Whether entries since `after` are gone: there were too many, or the daemon was restarted.
    missed: bool


@operation("watch", Scope.READ)
async def watch(context: OperationContext, request: Watch) -> News:
    """Return the latest events and decoded frames, oldest first."""
    traffic = context.traffic
    wanted = request.only
    run, _, number = (request.after or "").partition("-")
    position = int(number) if run == traffic.run else 0

    def unseen() -> tuple[list[TrafficEntry], bool]:
        return traffic.after(position, events=wanted != "frames", frames=wanted != "events")

    if run == traffic.run:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(request.wait):
                while not unseen()[0]:
                    await traffic.wait_for_entry()
    entries, missed = unseen()
    latest = traffic.latest
    if request.after is None:
        entries = entries[-request.last :] if request.last else []
    views = await asyncio.to_thread(
        lambda: [_view(context, f"{traffic.run}-{number}", item) for number, item in entries]
    )
    return News(
        entries=views,
        next=f"{traffic.run}-{latest}",
        missed=request.after is not None and (missed or run != traffic.run),
    )


def _view(
    context: OperationContext, entry_id: str, item: Event | CapturedFrame
) -> Happening | FrameView:
    if isinstance(item, CapturedFrame):
        return _frame_view(context, entry_id, item)
    return Happening(
        id=entry_id,
        at=item.at,
        kind=item.kind,
        level=logging.getLevelName(item.level).lower(),
        text=item.text,
        data=dict(item.data),
    )


def _frame_view(context: OperationContext, entry_id: str, frame: CapturedFrame) -> FrameView:
    packet = frame.packet
    problem = frame.failure
    content: dict[str, Any] = {}
    try:
        decoded = DecodedFrame.from_bytes(packet.cluster, packet.payload)
    except ParseError:
        # Its octets are not shown, since they may be most of a code.
        problem = problem or f"The frame of {len(packet.payload)} octets is malformed."
    else:
        command = decoded.command
        if isinstance(command, DisplayProtectedMessage) and not context.shows_protected_messages:
            decoded = replace(decoded, command=replace(command, message=PROTECTED_TEXT))
        raw = decoded.to_json()
        content = {
            "command": raw["command"] or f"0x{decoded.frame.command_id:02X}",
            "sequence": decoded.frame.sequence,
            "fields": raw["fields"],
            "rows": decoded.field_rows(),
        }
    return FrameView(
        id=entry_id,
        at=frame.at,
        direction=frame.direction,
        eui64=packet.eui64,
        name=frame.name,
        endpoint=packet.source_endpoint if frame.direction == "in" else packet.destination_endpoint,
        cluster=packet.cluster,
        cluster_name=CLUSTERS[packet.cluster].name if packet.cluster in CLUSTERS else None,
        encrypted=packet.encrypted,
        link_quality=packet.link_quality,
        problem=problem,
        **content,
    )
