"""The HTTP API's two tokens."""

import hmac
import secrets
from typing import Literal, get_args

from sedaemon.store import Store, Transaction, get_value, put_value

Grant = Literal["read", "full"]
GRANTS: tuple[Grant, ...] = get_args(Grant)
_NAME = "http.tokens"


class Tokens:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._tokens: dict[Grant, str] = {}
        # Where they can be used. None while nothing listens.
        self.url: str | None = None

    def __getitem__(self, grant: Grant) -> str:
        return self._tokens[grant]

    async def load(self, renew: Grant | None = None) -> None:
        """Makes those that do not exist yet."""

        def load(db: Transaction) -> dict[Grant, str]:
            tokens: dict[Grant, str] = get_value(db, _NAME) or {}
            for grant in GRANTS:
                if grant == renew or grant not in tokens:
                    tokens[grant] = f"{grant}_{secrets.token_hex(20)}"
                    put_value(db, _NAME, tokens)
            return tokens

        self._tokens = await self._store.transaction(load)

    def grant_of(self, offered: str) -> Grant | None:
        if offered.isascii():
            for grant, token in self._tokens.items():
                if hmac.compare_digest(offered, token):
                    return grant
        return None
