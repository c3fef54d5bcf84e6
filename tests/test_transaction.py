"""What follows a commit, and single values in the store."""

import asyncio
import math
import threading
from typing import Any

import pytest

from sedaemon.store import Store, StoredValue

COUNT = StoredValue("count", int, default=0)
LABELS = StoredValue("labels/{owner}", list[str], default=[])


@pytest.fixture
async def store(tmp_path):
    store = await Store.open(tmp_path)
    yield store
    await store.close()


async def test_a_cancellation_cannot_part_an_action_from_its_commit(store):
    has_begun, may_end, done = threading.Event(), threading.Event(), []

    def job(transaction):
        transaction.put(COUNT, 1)
        transaction.after_commit(lambda: done.append("sent"))
        has_begun.set()
        may_end.wait()

    task = asyncio.create_task(store.transaction(job))
    await asyncio.to_thread(has_begun.wait)
    task.cancel()
    await asyncio.gather(task, return_exceptions=True)
    may_end.set()
    assert (await store.get(COUNT), done) == (1, ["sent"])


async def test_a_failed_job_stores_nothing_and_has_no_sequel(store):
    done = []

    def job(transaction):
        transaction.put(COUNT, 1)
        transaction.after_commit(lambda: done.append("sent"))
        raise ValueError("It went wrong.")

    with pytest.raises(ValueError, match="wrong"):
        await store.transaction(job)
    assert (await store.get(COUNT), done) == (0, [])


async def test_each_reader_gets_a_default_of_its_own(store):
    (await store.get(LABELS.of(owner="a"))).append("changed")
    assert await store.get(LABELS.of(owner="a")) == []


async def test_a_family_is_read_by_what_stands_in_its_name(store):
    await store.put(LABELS.of(owner="a*"), ["x"])
    await store.put(COUNT, 2)
    assert await store.transaction(lambda each: each.get_all(LABELS)) == {"a*": ["x"]}


async def test_a_value_of_any_type_keeps_an_infinite_number(store):
    state = StoredValue("extension.heater", Any)
    await store.put(state, {"cheapest": math.inf, "prices": [-math.inf, 0.5]})
    assert await store.get(state) == {"cheapest": math.inf, "prices": [-math.inf, 0.5]}
