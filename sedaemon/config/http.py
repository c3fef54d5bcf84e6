"""The `http` section of the configuration, for the HTTP API and the dashboard."""

import ipaddress
import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from sedaemon.config.fields import FilePath, OneOrMore, Section

LOOPBACK = "127.0.0.1"
DEFAULT_PORT = 8109
_ADDRESS = re.compile(r"(?P<host>\[[^\]]+\]|[^:]+)(?::(?P<port>[0-9]{1,5}))?")
_NAME = re.compile(r"[a-z0-9_-]{1,63}(\.[a-z0-9_-]{1,63})*")


def _listen(value: Any) -> str:
    text = str(value).strip().lower()
    found = _ADDRESS.fullmatch(f"{LOOPBACK}:{text}" if text.isdigit() else text)
    try:
        if found is None or (port := int(found["port"] or DEFAULT_PORT)) > 0xFFFF:
            raise ValueError
        host = ipaddress.ip_address(found["host"].strip("[]").replace("localhost", LOOPBACK))
    except ValueError:
        raise ValueError(
            f"{text[:60]!r} is not an IP address and a port. Write 127.0.0.1:8109 for this "
            'machine alone, 0.0.0.0:8109 for its networks, or "[::1]:8109"'
        ) from None
    return f"[{host}]:{port}" if host.version == 6 else f"{host}:{port}"


def _host_name(text: str) -> str:
    name = text.strip().lower().removesuffix(".")
    if not _NAME.fullmatch(name):
        raise ValueError(
            f"{text[:60]!r} is not a host name. Write it like energy.home.arpa, "
            "without a scheme, port or wildcard"
        )
    return name


class HttpSettings(Section):
    """The settings of the HTTP server."""

    listen: Annotated[str, BeforeValidator(_listen)] = Field(
        f"{LOOPBACK}:{DEFAULT_PORT}",
        description="An IP address and a port. Port 0 is any free one.",
    )
    hosts: Annotated[tuple[Annotated[str, AfterValidator(_host_name)], ...], OneOrMore] = Field(
        (), description="Names that clients may use, besides addresses and this machine's own."
    )
    certificate: FilePath | None = Field(
        None, description="A PEM certificate with its chain. If set, only HTTPS is served."
    )
    private_key: FilePath | None = Field(
        None, description="Its PEM key, without a passphrase, unless that is in the same file."
    )
    notice: str | None = Field(
        None, max_length=200, description="A line to show on every page of the dashboard."
    )

    @property
    def host(self) -> str:
        return self.listen.rpartition(":")[0].strip("[]")

    @property
    def port(self) -> int:
        return int(self.listen.rpartition(":")[2])

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.private_key and not self.certificate:
            raise ValueError("private_key is set, so certificate must be too")
        return self
