"""Sends one OpenADR request to the VTN over HTTP, and checks its answer.

openleadr writes, validates and signs the XML. Its client is not used: that keeps nothing across a
restart, gives up if the VTN is away at first, and works on the event loop and by the host's clock.
"""

import asyncio
import contextlib
import re
from collections.abc import AsyncIterator
from http import HTTPStatus
from typing import Any
from xml.sax.saxutils import escape

import aiohttp
from lxml import etree  # type: ignore[import-untyped]
from openleadr import messaging  # type: ignore[import-untyped]

from sedaemon.config.openadr import OpenAdrSettings
from sedaemon.errors import InputError, SedaemonError
from sedaemon.headend.openadr.element import Element
from sedaemon.headend.tls import client_context
from sedaemon.textfile import read_bytes

MAX_BYTES = 2 * 1024 * 1024
ANSWER_SECONDS = 30
OK = 200

_MAX_PEM_BYTES = 256 * 1024
_SERVICES = {
    "oadrCreatePartyRegistration": "EiRegisterParty",
    "oadrCanceledPartyRegistration": "EiRegisterParty",
    "oadrResponse": "EiRegisterParty",
    "oadrPoll": "OadrPoll",
    "oadrRequestEvent": "EiEvent",
    "oadrCreatedEvent": "EiEvent",
    "oadrCreateOpt": "EiOpt",
    "oadrRegisterReport": "EiReport",
    "oadrRegisteredReport": "EiReport",
    "oadrCreatedReport": "EiReport",
    "oadrUpdateReport": "EiReport",
    "oadrCanceledReport": "EiReport",
}


class VtnError(SedaemonError):
    """The VTN has given no usable answer."""


class VtnRefusedError(VtnError):
    """The VTN has understood and said no, with an OpenADR or an HTTP status."""

    def __init__(self, text: str, code: int) -> None:
        super().__init__(text)
        self.code = code


class Connection:
    """The HTTP client for one VTN."""

    _session: aiohttp.ClientSession

    def __init__(self, settings: OpenAdrSettings) -> None:
        """Read the files of the certificates and the key."""
        self._settings = settings
        self.name = f"The VTN at {settings.host}"
        self._tls = client_context("openadr", settings)
        self._signer: dict[str, bytes] = {}
        if settings.cert_file and settings.sign:
            chain = read_bytes(settings.cert_file, _MAX_PEM_BYTES)
            key = read_bytes(settings.key_file or settings.cert_file, _MAX_PEM_BYTES)
            self._signer = {"cert": _pem(chain, b"CERTIFICATE"), "key": _pem(key, b"PRIVATE KEY")}
            try:
                self._write("oadrPoll", {"ven_id": "trial"})
            except Exception:
                raise InputError(
                    "openadr.key_file: messages are signed with an RSA or ECDSA key. "
                    "Use one, or set `sign: false`."
                ) from None

    @property
    def signs(self) -> bool:
        return bool(self._signer)

    @contextlib.asynccontextmanager
    async def opened(self) -> AsyncIterator[None]:
        async with aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=self._tls),
            headers={"Content-Type": "application/xml"},
            timeout=aiohttp.ClientTimeout(),
        ) as self._session:
            yield

    async def request(self, kind: str, **fields: Any) -> Element:
        """Send a message, and return the answer that it must have."""
        answer = await self.send(kind, **fields)
        if answer is None:
            raise VtnError(f"{self.name} has given an empty answer to {kind}.")
        return answer

    async def send(self, kind: str, **fields: Any) -> Element | None:
        """Send a message, and return its answer if it has one."""
        message = await asyncio.to_thread(self._write, kind, fields)
        if not (content := await self._post(kind, message)):
            return None
        answer = await asyncio.to_thread(self._read, content)
        if (code := int(answer.text("eiResponse/responseCode") or OK)) // 100 != 2:
            reason = answer.text("eiResponse/responseDescription")[:200]
            raise VtnRefusedError(f"{self.name} refuses {kind}: {code} {reason!r}.", code)
        return answer

    def _write(self, kind: str, fields: dict[str, Any]) -> bytes:
        message: str = messaging.create_message(kind, **self._signer, **_escaped(fields))
        return message.encode()

    async def _post(self, kind: str, message: bytes) -> bytes:
        url = f"{self._settings.url}/{_SERVICES[kind]}"
        content = bytearray()
        try:
            async with (
                asyncio.timeout(ANSWER_SECONDS),
                self._session.post(url, data=message, allow_redirects=False) as reply,
            ):
                if reply.status not in (HTTPStatus.OK, HTTPStatus.NO_CONTENT):
                    text = f"{self.name} answers {kind} with the HTTP status {reply.status}."
                    is_final = reply.status < 500 and reply.status != HTTPStatus.TOO_MANY_REQUESTS
                    raise VtnRefusedError(text, reply.status) if is_final else VtnError(text)
                async for chunk in reply.content.iter_chunked(64 * 1024):
                    content += chunk
                    if len(content) > MAX_BYTES:
                        raise VtnError(f"{self.name} sends more than {MAX_BYTES:,} bytes.")
        except TimeoutError:
            raise VtnError(f"{self.name} does not answer within {ANSWER_SECONDS} s.") from None
        except aiohttp.ClientConnectorError as error:
            raise VtnError(f"{self.name} cannot be reached: {error.os_error}.") from None
        except (aiohttp.ClientError, OSError) as error:
            # The error's own text may quote the address, and so a password.
            raise VtnError(f"{self.name} breaks off: {type(error).__name__}.") from None
        return bytes(content).strip()

    def _read(self, content: bytes) -> Element:
        try:
            tree = etree.fromstring(content, etree.XMLParser(resolve_entities=False))
            if tree.getroottree().docinfo.doctype:
                raise VtnError(f"{self.name} sends a document type, which OpenADR has none of.")
            messaging.XML_SCHEMA.assertValid(tree)
        except (etree.XMLSyntaxError, etree.DocumentInvalid) as error:
            cause = re.sub(r"\{[^}]*\}", "", str(error))[:200]
            raise VtnError(f"{self.name} sends what is not OpenADR 2.0b: {cause!r}.") from None
        # With a second one, the signature could be of another than the one that is read.
        messages = Element(tree).all("oadrSignedObject/*")
        if len(messages) != 1 or len(tree.findall(".//{*}oadrSignedObject")) != 1:
            raise VtnError(f"{self.name} sends other than one message.")
        if self._settings.vtn_fingerprint:
            self._check_signature(tree)
        etree.strip_tags(tree, etree.Comment, etree.ProcessingInstruction)
        return messages[0]

    def _check_signature(self, tree: Any) -> None:
        if tree.find(".//{*}X509Certificate") is None:
            raise VtnError(f"{self.name} does not sign, but openadr.vtn_fingerprint is set.")
        try:
            messaging.validate_xml_signature(tree, self._settings.vtn_fingerprint)
        except Exception as error:
            raise VtnError(f"{self.name} has a bad signature: {str(error)[:200]!r}.") from None


def _pem(content: bytes, label: bytes) -> bytes:
    """Return the first such block, so that a key beside a certificate is never sent with it."""
    found = re.search(
        rb"-----BEGIN ([A-Z ]*%b)-----.*?-----END \1-----" % label, content, re.DOTALL
    )
    return found[0].replace(b"\r", b"") + b"\n" if found else b""


def _escaped(value: Any) -> Any:
    """Escape every text for XML, since openleadr's templates insert it as it is."""
    if isinstance(value, dict):
        return {key: _escaped(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_escaped(item) for item in value]
    return escape(value) if isinstance(value, str) else value
