"""The tokens of the HTTP API."""

import asyncio
import contextlib
import threading

from sedaemon.headend.tokens import TOKENS, Tokens
from sedaemon.store import Store


async def test_a_renewal_whose_caller_is_cancelled_still_ends_the_old_token(tmp_path, monkeypatch):
    async with contextlib.AsyncExitStack() as stack:
        store = await Store.open(tmp_path)
        stack.push_async_callback(store.close)
        tokens = Tokens(store)
        await tokens.load()
        old = tokens["full"]
        has_begun = threading.Event()
        may_end = threading.Event()

        def slow_secret(_size):
            has_begun.set()
            may_end.wait()
            return "new"

        monkeypatch.setattr("secrets.token_hex", slow_secret)
        renewal = asyncio.create_task(tokens.load(renew="full"))
        await asyncio.to_thread(has_begun.wait)
        renewal.cancel()
        await asyncio.gather(renewal, return_exceptions=True)
        may_end.set()
        assert (await store.get(TOKENS))["full"] == "full_new"
        assert tokens.grant_of(old) is None
        assert tokens.grant_of("full_new") == "full"
