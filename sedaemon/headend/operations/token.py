"""The operations that show and renew the HTTP API's tokens."""

from typing import Annotated

from pydantic import Field

from sedaemon.config.fields import AnyCase
from sedaemon.errors import InputError
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import Request, Scope, View, operation
from sedaemon.headend.tokens import Grant


class Renew(Request):
    """The token that is to be replaced."""

    scope: Annotated[Grant, AnyCase]


class TokensView(View):
    """The address of the HTTP API, and its tokens."""

    url: str
    read: str = Field(repr=False)
    full: str = Field(repr=False)


@operation("token.show", Scope.LOCAL)
async def show(site: OperationContext, _request: Request) -> TokensView:
    """The API's address and its tokens."""
    return _view(site)


@operation("token.renew", Scope.LOCAL)
async def renew(site: OperationContext, request: Renew) -> TokensView:
    """Replace a token. The old one stops working at once."""
    _view(site)
    await site.tokens.load(renew=request.scope)
    site.node.audit.record("http.token_renewed", f"The {request.scope} token was renewed.")
    return _view(site)


def _view(site: OperationContext) -> TokensView:
    if site.http_url is None:
        raise InputError(
            'The HTTP API is off. Add `http: {listen: "127.0.0.1:8109"}` to the configuration, '
            "and restart the daemon."
        )
    return TokensView(url=site.http_url, read=site.tokens["read"], full=site.tokens["full"])
