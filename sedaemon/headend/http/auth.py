"""Authorizes an HTTP request by its host name, the page that it comes from, and its token."""

import ipaddress
import re
import socket
from http import HTTPStatus

from aiohttp.web_request import BaseRequest

from sedaemon.config.http import HttpSettings
from sedaemon.headend.http.errors import HttpError
from sedaemon.headend.tokens import Grant, Tokens


class Authorizer:
    """Raises HttpError for a request that may not be served."""

    def __init__(self, settings: HttpSettings, tokens: Tokens) -> None:
        own = socket.gethostname().lower()
        self._configured = settings.hosts
        self._names = {"localhost", own, f"{own.partition('.')[0]}.local", *settings.hosts}
        self._tokens = tokens

    def check_host(self, request: BaseRequest) -> None:
        """Refuse a host name that is not ours.

        A page that has pointed its own name at us (DNS rebinding) still sends that name.
        """
        name = _name_in(request.headers.get("Host", "localhost"))
        if name not in self._names and not _is_address(name):
            raise HttpError(
                HTTPStatus.MISDIRECTED_REQUEST,
                f"This daemon is not known as {name[:80]!r}. "
                "Use its address, or add the name to http.hosts.",
            )

    def grant(self, request: BaseRequest) -> Grant:
        """Return what the request's token grants.

        The token comes in a header and never in a cookie, so no other page can borrow it.
        """
        self._check_origin(request)
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        grant = self._tokens.grant_of(token.strip()) if scheme.lower() == "bearer" else None
        if grant is None:
            cause = "That token is not valid" if token else "Send `Authorization: Bearer TOKEN`"
            raise HttpError(
                HTTPStatus.UNAUTHORIZED,
                f"{cause}. `sedaemon token` shows the tokens.",
                {"WWW-Authenticate": 'Bearer realm="sedaemon"'},
            )
        return grant

    def _check_origin(self, request: BaseRequest) -> None:
        if (origin := request.headers.get("Origin")) is None:
            return
        authority = origin.lower().partition("://")[2]
        is_ours = authority == request.headers.get("Host", "").lower()
        # A reverse proxy may have rewritten Host.
        if not is_ours and _name_in(authority) not in self._configured:
            raise HttpError(
                HTTPStatus.FORBIDDEN,
                "Requests from other sites are refused. A proxy's name belongs in http.hosts.",
            )


def _name_in(authority: str) -> str:
    return re.sub(r":[0-9]*$", "", authority.lower()).strip("[]").removesuffix(".")


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
