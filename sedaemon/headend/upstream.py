"""What MQTT and OpenADR share: our id and certificate, and whether their servers answer."""

import secrets
import ssl
from dataclasses import dataclass

from sedaemon.config.mqtt import MqttSettings
from sedaemon.config.openadr import OpenAdrSettings
from sedaemon.errors import InputError
from sedaemon.network.node import Node

_NAME = "site.id"


@dataclass
class Contact:
    server: str
    # None while it is connected.
    trouble: str | None = "It has not answered yet."


async def site_id(node: Node) -> str:
    """The default is stored, so that a new stick and certificate keep the history upstream."""
    if known := node.config.site.id or await node.store.get(_NAME):
        return known
    subjects = [each.certificate.subject.to_bytes().hex() for each in node.credentials]
    chosen = subjects[0] if subjects else secrets.token_hex(8)
    await node.store.put(_NAME, chosen)
    return chosen


def tls_context(section: str, settings: MqttSettings | OpenAdrSettings) -> ssl.SSLContext:
    def no_passphrase() -> str:
        raise InputError(f"{section}.key_file: the key has a passphrase. Save it without one.")

    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise InputError(
            f"{section}.ca_file: cannot use {settings.ca_file}: {_why(error)}."
        ) from None
    try:
        if settings.cert_file:
            context.load_cert_chain(settings.cert_file, settings.key_file, no_passphrase)
    except OSError as error:
        raise InputError(
            f"{section}.cert_file: cannot use {settings.cert_file} with its key: {_why(error)}."
        ) from None
    return context


def _why(error: OSError) -> str:
    if not isinstance(error, ssl.SSLError):
        return str(error.strerror)
    if error.reason == "KEY_VALUES_MISMATCH":
        return "the key is another certificate's"
    return "it is not PEM text, or lacks a part"
