"""Makes and checks the signature of Report Event Status (SE 1.2a D.2.3.3.1.1.1)."""

import asyncio
import dataclasses

from sedaemon.clusters.drlc.event_status import Verdict
from sedaemon.crypto.credentials import Credentials
from sedaemon.crypto.suites import Suite
from sedaemon.eui64 import Eui64
from sedaemon.network.node import Node
from sedaemon.zcl.drlc import ReportEventStatus, SignatureType


async def signed(node: Node, report: ReportEventStatus, room: int) -> ReportEventStatus:
    """Return the report with our signature, or unchanged if we cannot sign.

    We sign with the certificate that the Trust Center has kept from key establishment.
    """
    ours = _credentials_for(node, _certificate(node, node.trust_center))
    if ours is None or not ours.certificate.may_sign:
        return report
    typed = dataclasses.replace(report, signature_type=SignatureType.ECDSA)
    if len(typed.signed_octets) + ours.suite.signature_size > room:
        return report
    signature = await asyncio.to_thread(ours.sign, typed.signed_octets)
    return dataclasses.replace(typed, signature=signature)


async def verdict(node: Node, eui64: Eui64, report: ReportEventStatus) -> Verdict:
    if report.signature_type is SignatureType.NO_SIGNATURE:
        return "unsigned"
    certificate = _certificate(node, eui64)
    ours = _credentials_for(node, certificate)
    if ours is None or report.signature_type is not SignatureType.ECDSA:
        return "unchecked"
    # Figure D-5 has room only for suite 1, so a device with both suites may sign with that one.
    if ours.suite is not Suite.ONE and len(report.signature) == Suite.ONE.signature_size:
        return "unchecked"
    # Octets after it are a later edition's fields (D.1.2).
    signature = report.signature[: ours.suite.signature_size]
    is_valid = await asyncio.to_thread(ours.verify, certificate, report.signed_octets, signature)
    return "valid" if is_valid else "invalid"


def _certificate(node: Node, eui64: Eui64 | None) -> bytes:
    device = node.directory.get(eui64)
    return (device and device.certificate) or b""


def _credentials_for(node: Node, certificate: bytes) -> Credentials | None:
    """Return our credentials of the same suite, which a certificate's length tells."""
    return next((c for c in node.credentials if c.suite.certificate_size == len(certificate)), None)
