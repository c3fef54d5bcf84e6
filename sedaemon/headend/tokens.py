"""Makes, stores, renews and checks the two bearer tokens of the HTTP API.

One token only reads, and the other has full rights.
"""

import hmac
import secrets
from typing import Literal, get_args

from sedaemon.store import Store, StoredValue, Transaction

Grant = Literal["read", "full"]
GRANTS: tuple[Grant, ...] = get_args(Grant)

# The token of each grant.
TOKENS: StoredValue[dict[Grant, str]] = StoredValue("http.tokens", dict[Grant, str], default={})


class Tokens:
    """Stores the tokens, and says what an offered one grants."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._tokens: dict[Grant, str] = {}

    def __getitem__(self, grant: Grant) -> str:
        return self._tokens[grant]

    async def load(self, renew: Grant | None = None) -> None:
        """Read the tokens, make those that do not exist yet, and replace that of `renew`."""

        def job(transaction: Transaction) -> None:
            tokens = transaction.get(TOKENS)
            for grant in GRANTS:
                if grant == renew or grant not in tokens:
                    tokens[grant] = f"{grant}_{secrets.token_hex(20)}"
            transaction.put(TOKENS, tokens)
            transaction.after_commit(lambda: self._tokens.update(tokens))

        await self._store.transaction(job)

    def grant_of(self, offered: str) -> Grant | None:
        if offered.isascii():
            for grant, token in self._tokens.items():
                if hmac.compare_digest(offered, token):
                    return grant
        return None
