"""Signs an OTA image, and checks its ECDSA signature and signer, in either suite (SE 1.2a D.8.1).

The signature is the last element: the signer's address, then r and s. These sign all that comes
before them, so the header, the signer's certificate and that address too.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from sedaemon.clusters.ota.image import Element, Header, build, read_elements
from sedaemon.crypto.certificate import Certificate
from sedaemon.crypto.credentials import Credentials, parse_ca_public_key
from sedaemon.crypto.keyfile import KeyFile, Label
from sedaemon.crypto.point import Point
from sedaemon.crypto.schemes import ecdsa_verify
from sedaemon.crypto.suites import Suite
from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64

_SIGNATURE_TAGS = {Suite.ONE: 0x0001, Suite.TWO: 0x0005}
_CERTIFICATE_TAGS = {Suite.ONE: 0x0002, Suite.TWO: 0x0006}
_ADDRESS_SIZE = 8


@dataclass(frozen=True)
class ImageSignature:
    """The signature in an image, with the signer and certificate that it claims."""

    signer: Eui64
    certificate: Certificate
    signature: bytes


def sign(header: Header, elements: list[Element], credentials: Credentials) -> bytes:
    """Return an OTA file of those elements, followed by the signer's certificate and signature."""
    suite = credentials.suite
    certificate = credentials.certificate
    if not certificate.may_sign:
        raise InputError("That certificate's key usage does not allow signing.")
    blank = certificate.subject.to_wire() + bytes(suite.signature_size)
    added = [
        Element(_CERTIFICATE_TAGS[suite], certificate.raw),
        Element(_SIGNATURE_TAGS[suite], blank),
    ]
    signed = build(header, elements + added)[: -suite.signature_size]
    return signed + credentials.sign(signed)


def read_signature(image: bytes, header: Header) -> ImageSignature:
    """Return an image's signature, unchecked.

    An InputError's text completes the sentence "It ...".
    """
    elements = read_elements(image, header)
    suites = [s for element in elements for s, tag in _SIGNATURE_TAGS.items() if tag == element.tag]
    if not suites:
        raise InputError("is not signed")
    suite = suites[0]
    last = elements[-1]
    if len(suites) > 1 or last.tag != _SIGNATURE_TAGS[suite]:
        raise InputError("goes on after its signature")
    if len(last.data) != _ADDRESS_SIZE + suite.signature_size:
        raise InputError("has a signature of the wrong length")
    certificates = [data for tag, data in elements if tag == _CERTIFICATE_TAGS[suite]]
    if [len(data) for data in certificates] != [suite.certificate_size]:
        raise InputError("lacks its signer's certificate")
    signer = Eui64.from_wire(last.data[:_ADDRESS_SIZE])
    return ImageSignature(signer, Certificate.parse(certificates[0]), last.data[_ADDRESS_SIZE:])


def verify(
    image: bytes,
    header: Header,
    authorities: Iterable[Point],
    signers: Collection[Eui64] | None,
    now: datetime | None,
) -> ImageSignature:
    """Check and return an image's signature. With None for `signers`, anyone may sign.

    An InputError's text completes the sentence "It ...".
    """
    stated = read_signature(image, header)
    certificate = stated.certificate
    suite = stated.certificate.suite
    if signers is not None and stated.signer not in signers:
        raise InputError(f"is signed by {stated.signer}, who is not among the signers")
    if certificate.subject != stated.signer:
        raise InputError(
            f"is signed by {stated.signer} with a certificate of {certificate.subject}"
        )
    if not certificate.may_sign:
        raise InputError("is signed with a certificate that is not for signing")
    if now is not None and certificate.has_expired(now):
        raise InputError("is signed with a certificate that has expired")
    candidates = [key for key in authorities if key.suite is suite]
    if not candidates:
        raise InputError(f"is signed in suite {suite}, for which no CA is known")
    signed = image[: header.size - suite.signature_size]
    if not any(_is_signed(signed, stated, authority) for authority in candidates):
        raise InputError("has a wrong signature: it was altered, or its signer's CA is another")
    return stated


def read_authority(path: Path) -> Point:
    """Read a CA's public key from its file, from credentials, or from a file of that one line."""
    with KeyFile.open(path) as file:
        octets = file[Label.CA_PUBLIC_KEY]
        return parse_ca_public_key(next(s for s in Suite if s.point_size == len(octets)), octets)


def _is_signed(signed: bytes, stated: ImageSignature, authority: Point) -> bool:
    certificate = stated.certificate
    try:
        # Not `public_key`, which would also demand that the key be one for key agreement.
        point = Point.parse(certificate.suite, certificate.reconstruction_data)
        return ecdsa_verify(certificate.hash * point + authority, signed, stated.signature)
    except InputError:
        return False
