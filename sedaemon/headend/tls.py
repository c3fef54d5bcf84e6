"""Loads certificates and keys for TLS. An error names the setting that is to be corrected."""

import os
import ssl
from pathlib import Path
from typing import NamedTuple

from sedaemon.config.http import HttpSettings
from sedaemon.config.mqtt import MqttSettings
from sedaemon.config.openadr import OpenAdrSettings
from sedaemon.errors import InputError


class _File(NamedTuple):
    setting: str
    path: Path | None


def server_context(settings: HttpSettings) -> ssl.SSLContext | None:
    """Return the context for HTTPS, or None if no certificate is configured."""
    if settings.certificate is None:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    certificate = _File("http.certificate", settings.certificate)
    _load_identity(context, certificate, _File("http.private_key", settings.private_key))
    return context


def client_context(section: str, settings: MqttSettings | OpenAdrSettings) -> ssl.SSLContext:
    """Return the context that checks a server, and shows it our certificate if we have one."""
    authority = _File(f"{section}.ca_file", settings.ca_file)
    _check_readable(authority)
    try:
        context = ssl.create_default_context(cafile=authority.path)
    except OSError:
        raise _unusable(authority, "it must hold PEM certificates") from None
    certificate = _File(f"{section}.cert_file", settings.cert_file)
    _load_identity(context, certificate, _File(f"{section}.key_file", settings.key_file))
    return context


def _load_identity(context: ssl.SSLContext, certificate: _File, key: _File) -> None:
    def refuse_passphrase() -> str:
        holder = certificate if key.path is None else key
        raise _unusable(holder, "the key has a passphrase. Remove it with `openssl pkey`")

    if certificate.path is None:
        return
    _check_readable(certificate)
    _check_readable(key)
    try:
        context.load_cert_chain(certificate.path, key.path, refuse_passphrase)
    except OSError as error:
        if isinstance(error, ssl.SSLError) and error.reason == "KEY_VALUES_MISMATCH":
            cause = f"{key.setting} is not the key of this certificate"
        else:
            cause = f"it must be a PEM certificate, with its PEM key in it or in {key.setting}"
        raise _unusable(certificate, cause) from None


def _check_readable(file: _File) -> None:
    if file.path is not None and not (os.path.isfile(file.path) and os.access(file.path, os.R_OK)):
        raise _unusable(file, "it is not a file that the daemon may read")


def _unusable(file: _File, cause: str) -> InputError:
    return InputError(f"{file.setting}: cannot use {file.path}: {cause}.")
