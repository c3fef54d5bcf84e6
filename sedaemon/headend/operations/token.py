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
async def show(context: OperationContext, _request: Request) -> TokensView:
    """Show the API's address and its tokens."""
    return _view(context)


@operation("token.renew", Scope.LOCAL)
async def renew(context: OperationContext, request: Renew) -> TokensView:
    """Replace a token. The old one stops working at once."""
    _view(context)
    await context.tokens.load(renew=request.scope)
    context.node.audit.record("http.token_renewed", f"The {request.scope} token was renewed.")
    return _view(context)


def _view(context: OperationContext) -> TokensView:
    if context.http_url is None:
        raise InputError(
            'The HTTP API is off. Add `http: {listen: "127.0.0.1:8109"}` to the configuration, '
            "and restart the daemon."
        )
    return TokensView(
        url=context.http_url, read=context.tokens["read"], full=context.tokens["full"]
    )
