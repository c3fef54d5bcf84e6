"""A cluster's transactions: what follows their commit, and running one whenever it falls due."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from functools import partial
from sqlite3 import Connection
from typing import Any, TypeVar

from pydantic import BaseModel

from sedaemon.clock import from_zigbee
from sedaemon.clusters.consequences import Consequences, current_consequences
from sedaemon.clusters.dated import FOREVER
from sedaemon.network.node import Node
from sedaemon.store import get_value, put_value

T = TypeVar("T")
M = TypeVar("M", bound=BaseModel)


class Work:
    """Used on the store's thread, where nothing but `db` may be changed."""

    def __init__(self, node: Node, db: Connection, now: int, is_time_verified: bool = True) -> None:
        self._node = node
        self.db = db
        self.now = now
        # Whether `now` may cut, prune, close or move anything.
        self.is_time_verified = is_time_verified
        self.sequels: list[Callable[[], object]] = []
        # Sentences about what this does, which a person may want to confirm first.
        self.consequences: list[str] = []
        self.last_steps: list[Callable[[Work], object]] = []

    def before_commit(self, step: Callable[["Work"], object]) -> None:
        """Call it once in this transaction, when the job has done all else."""
        if step not in self.last_steps:
            self.last_steps.append(step)

    def after(self, sequel: Callable[[], object]) -> None:
        """Call it on the event loop after the commit, and not at all after a failure."""
        if sequel not in self.sequels:
            self.sequels.append(sequel)

    def emit(self, kind: str, text: str, /, level: int = logging.INFO, **data: Any) -> None:
        self.after(partial(self._node.events.emit, kind, text, level, **data))

    def load(self, name: str, model: type[M]) -> M:
        """A named value, or the model's defaults."""
        return model.model_validate(get_value(self.db, name) or {})

    def save(self, name: str, value: BaseModel) -> None:
        if (stored := value.model_dump(mode="json")) != get_value(self.db, name):
            put_value(self.db, name, stored)


async def transact(node: Node, job: Callable[[Work], T]) -> T:
    consequences = current_consequences()
    result, work = await node.store.transaction(_with_work(node, job, consequences))
    consequences.caused += work.consequences
    for sequel in work.sequels:
        sequel()
    return result


async def preview(node: Node, job: Callable[[Work], T]) -> T:
    """Return what `job` would return. Its changes are undone, and nothing follows it."""
    result, _ = await node.store.preview(_with_work(node, job, Consequences()))
    return result


def _with_work(
    node: Node, job: Callable[[Work], T], consequences: Consequences
) -> Callable[[Connection], tuple[T, Work]]:
    now = node.clock.zigbee_now()
    is_time_verified = node.clock.is_verified()

    def run(db: Connection) -> tuple[T, Work]:
        work = Work(node, db, now, is_time_verified)
        result = job(work)
        for step in work.last_steps:
            step(work)
        consequences.check(work.consequences)
        return result, work

    return run


async def keep_time(
    node: Node, catch_up: Callable[[], Awaitable[int]], wake: asyncio.Event
) -> None:
    """Call `catch_up` at the time that it returns, at `wake`, and after a step of the clock.

    It is never called while the clock is unset or unverified.
    """
    while True:
        await node.clock.wait_verified()
        due = await catch_up()
        await node.clock.wait_until(None if due >= FOREVER else from_zigbee(due), wake)
