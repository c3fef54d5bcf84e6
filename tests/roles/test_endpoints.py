"""Building a role's endpoints."""

import asyncio

from sedaemon import daemon, roles


async def test_building_the_endpoints_starts_no_task(home, monkeypatch):
    started = []

    def add_endpoints(node):
        before = asyncio.all_tasks()
        roles.add_endpoints(node)
        started.append(asyncio.all_tasks() - before)

    monkeypatch.setattr(daemon, "add_endpoints", add_endpoints)
    await home.start_esi()
    assert started == [set()]
