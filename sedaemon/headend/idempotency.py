"""Performs an operation at most once for each idempotency key.

An order that is sent again under the same key is answered again, but never done again.

The key is on the disk before the order starts. An order that a crash cuts off may or may not have
taken effect, so its key is refused from then on. A failure of the store is no answer: if the order
had changed nothing by then, its key is free again.
"""

import asyncio
import functools
import hashlib
import json
import math
from collections.abc import Callable
from sqlite3 import Row
from typing import Any

from sedaemon.errors import InputError, SedaemonError
from sedaemon.headend.context import OperationContext
from sedaemon.headend.failures import failure_answer
from sedaemon.headend.idempotency_keys import RUNNING_TIME
from sedaemon.headend.operation import FinalRefusalError, Operation, Scope
from sedaemon.headend.registry import find
from sedaemon.store import StoreError, Transaction, watching_writes
from sedaemon.tasks import log_failure

MAX_KEY_LENGTH = 255
MAX_KEYS = 100_000
MAX_ANSWERS = 2_000
MAX_ANSWER_BYTES = 64 * 1024

# {"result": ...}, or {"error": text, "status": the exit status}
_Answer = dict[str, Any]


class KeyReusedError(InputError):
    """The key belongs to another order."""


class NotRepeatedError(SedaemonError):
    """The order was started before, and its answer is not known."""


async def perform_once(
    context: OperationContext,
    key: str,
    name: str,
    arguments: object,
    keep_seconds: float,
    check: Callable[[], None] = lambda: None,
) -> Any:
    """Perform an operation, or return the answer that this key has had before.

    The operation goes on if the caller is cancelled.

    A refusal (InputError) has not been carried out, so it leaves the key free. Any other failure,
    except the store's, is the key's answer. `check` may refuse an order that is new, but is not
    asked about a repeat; it runs on the store's thread. Prefix keys from different sources, as they
    share one table.
    """
    if not 0 < len(key) <= MAX_KEY_LENGTH or not key.isprintable():
        raise InputError(f"An idempotency key is 1 to {MAX_KEY_LENGTH} printable characters.")
    operation = find(name)
    if operation.scope is Scope.LOCAL:
        raise InputError(f"{name} returns a secret, so only the command line offers it.")
    if operation.scope is Scope.READ:
        return await operation.perform(context, arguments)
    fingerprint = await asyncio.to_thread(_fingerprint, name, arguments)
    running = context.idempotency_keys.running
    if key not in running:
        request = _KeyedRequest(context, key, fingerprint, check)
        task = context.node.tasks.spawn(request.outcome(operation, arguments, keep_seconds))
        running[key] = fingerprint, task
        task.add_done_callback(lambda _: running.pop(key))
    first_fingerprint, task = running[key]
    _check_same(first_fingerprint, fingerprint)
    outcome = await asyncio.shield(task)
    if isinstance(outcome, Exception):
        raise outcome
    if "error" in outcome:
        raise (FinalRefusalError if outcome.get("status") == 2 else SedaemonError)(outcome["error"])
    return outcome["result"]


class _KeyedRequest:
    """Claims a key, performs the operation, and stores its answer."""

    def __init__(
        self, context: OperationContext, key: str, fingerprint: bytes, check: Callable[[], None]
    ) -> None:
        self._context = context
        self._store = context.node.store
        self._keys = context.idempotency_keys
        self._key = key
        self._fingerprint = fingerprint
        self._check = check

    async def outcome(
        self, operation: Operation, arguments: object, keep_seconds: float
    ) -> _Answer | Exception:
        """Return the answer. A failure is returned too, for each waiting caller to raise."""
        try:
            await self._keys.delete_released()
            now = await self._keys.running_time()
            claim = functools.partial(self._claim, now, now + math.ceil(keep_seconds))
            if earlier := await self._store.transaction(claim):
                return self._earlier_answer(earlier)
            return await self._perform(operation, arguments)
        except Exception as error:
            return error

    def _claim(self, now: int, expires: int, transaction: Transaction) -> Row | None:
        transaction.execute("DELETE FROM performed WHERE expires < ?", (now,))
        found = transaction.execute("SELECT * FROM performed WHERE key = ?", (self._key,))
        earlier: Row | None = found.fetchone()
        if earlier is not None:
            return earlier
        self._check()
        # Forgetting a key early would let its order run twice.
        if transaction.execute("SELECT count(*) FROM performed").fetchone()[0] >= MAX_KEYS:
            raise SedaemonError(
                f"{MAX_KEYS:,} idempotency keys are in use, which is the limit. "
                "Try again when some have expired."
            )
        transaction.put(RUNNING_TIME, now)
        added = transaction.execute(
            "INSERT INTO performed (key, fingerprint, expires) VALUES (?, ?, ?)",
            (self._key, self._fingerprint, expires),
        )
        transaction.execute(
            "UPDATE performed SET answer = NULL WHERE id = ? - ?", (added.lastrowid, MAX_ANSWERS)
        )
        return None

    def _earlier_answer(self, earlier: Row) -> _Answer:
        _check_same(earlier["fingerprint"], self._fingerprint)
        if not earlier["finished"]:
            raise NotRepeatedError(
                "An earlier try of this order was cut off, and may have taken effect. "
                "Check whether it did before you send it with a new key."
            )
        if earlier["answer"] is None:
            raise NotRepeatedError("This order has been dealt with. Its answer is no longer kept.")
        answer: _Answer = json.loads(earlier["answer"])
        return answer

    async def _perform(self, operation: Operation, arguments: object) -> _Answer:
        try:
            with watching_writes() as writes:
                answer = {"result": await operation.perform(self._context, arguments)}
        except StoreError:
            # An order that is partly stored keeps its claim, like one that a crash has cut off.
            if not writes.committed:
                await self._keys.release(self._key)
            raise
        except SedaemonError as error:
            if isinstance(error, InputError) and not isinstance(error, FinalRefusalError):
                await self._keys.release(self._key)
                raise
            answer = failure_answer(error)
        text = json.dumps(answer)
        try:
            await self._store.execute(
                "UPDATE performed SET finished = 1, answer = ? WHERE key = ?",
                text if len(text) <= MAX_ANSWER_BYTES else None,
                self._key,
            )
        except StoreError as error:
            # The order is done, and the caller must hear so. The claim still stops a repeat.
            log_failure(error)
        return answer


def _fingerprint(name: str, arguments: object) -> bytes:
    text = json.dumps([name, arguments], sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).digest()


def _check_same(first: bytes, second: bytes) -> None:
    if first != second:
        raise KeyReusedError("That key was used for a different order. Give each order its own.")
