"""`sedaemon doctor` finds out what a stick can do, and whether it suits a configuration.

It opens the stick, which may reset it, and compares it with the credentials and the stored state.
It sends nothing over the air and stores nothing.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from sedaemon.clock import Clock
from sedaemon.config import Config, read_credentials
from sedaemon.config.radio import RadioSettings
from sedaemon.crypto.backend import select_backend
from sedaemon.crypto.certificate import Certificate
from sedaemon.crypto.credentials import TEST_CA_PUBLIC_KEYS, Credentials
from sedaemon.diagnosis import hardware
from sedaemon.diagnosis.finding import Finding, Verdict
from sedaemon.errors import InputError, SedaemonError
from sedaemon.network import own_certificates, radio_compatibility
from sedaemon.network.backup.offline_state import OfflineState
from sedaemon.network.record import FACTORY_NETWORK, RESET_ADVICE, ForeignStickError, check_stick
from sedaemon.radio.factory import find, opened
from sedaemon.radio.protocol import Capabilities, NodeType, RadioError

EXPIRY_NOTICE = timedelta(days=90)
_HIDDEN = "The stick holds one, which it does not show."
_OK, _NOTE, _FAIL = Verdict.OK, Verdict.NOTE, Verdict.FAIL
_LIMITS = (
    "It has no suite 2, swap-out, key renewal, partner keys on request or unicast key updates, "
    "and does not show certificates."
)


@dataclass
class StickCheck:
    """What the examination of one stick has found."""

    stick: Capabilities | None = None
    findings: list[Finding] = field(default_factory=list)
    # Those at which it has answered.
    settings: RadioSettings | None = None


async def examine(
    settings: RadioSettings, config: Config | None, clock: Clock, *, any_baud: bool = True
) -> StickCheck:
    """Examine a stick, which may be reset, so no daemon may be using it.

    `config` is the configuration that is meant for it.
    """
    try:
        answering, _ = await find(settings, any_baud=any_baud)
        async with opened(answering) as (radio, stick):
            keys_held = len(await radio.link_keys()) if stick.exports_link_keys else None
            has_network = await radio.holds_network()
    except RadioError as error:
        return StickCheck(None, [Finding("port", _FAIL, str(error))])
    findings = [
        _port(answering, config.radio if config else answering),
        Finding("address", _OK, f"{stick.eui64}."),
        _firmware(stick, config),
        *hardware.findings(stick, answering, config, keys_held),
        _library(stick),
        *_certificates(stick, config, clock.now()),
        await _network(stick, has_network, config),
    ]
    if stick.managed_network:
        findings.append(Finding("limits", _NOTE, _LIMITS))
    if not clock.is_set():
        findings.append(Finding("clock", _NOTE, "It is not set. Set up time synchronization."))
    return StickCheck(stick, findings, answering)


def _port(answering: RadioSettings, configured: RadioSettings) -> Finding:
    advice = []
    if answering.type != configured.type:
        advice.append(f"Set radio.baud to that, and radio.type to {answering.type}.")
    elif answering.baud != configured.baud:
        advice.append("Set radio.baud to that.")
    if answering.flow_control != configured.flow_control:
        advice.append(f"Set radio.flow_control to {answering.flow_control}.")
    handshake = ", with RTS and CTS" if answering.flow_control == "hardware" else ""
    text = f"{answering.port} answers at {answering.baud} baud{handshake}."
    return Finding("port", _FAIL if advice else _OK, " ".join([text, *advice]))


def _firmware(stick: Capabilities, config: Config | None) -> Finding:
    try:
        if config is not None:
            radio_compatibility.check_settings(config, stick)
    except InputError as error:
        return Finding("firmware", _FAIL, str(error))
    return Finding("firmware", _OK, f"{stick.firmware}.")


def always_holds_network(stick: Capabilities) -> bool:
    return stick.managed_network is not None and NodeType.COORDINATOR in stick.node_types


def _library(stick: Capabilities) -> Finding:
    if stick.has_cbke and not stick.cbke_suites:
        text = "The firmware has the library but neither curve. Use firmware with both or without."
        return Finding("CBKE", _FAIL, text)
    if stick.has_cbke:
        suites = " and ".join(map(str, stick.cbke_suites))
        return Finding("CBKE", _OK, f"The stick has the library, for suite {suites}, and does it.")
    text = "The stick has no library, so the host does it"
    if select_backend().name == "libcrypto":
        return Finding("CBKE", _OK, f"{text}.")
    advice = "Install an OpenSSL 3 that has binary curves"
    return Finding("CBKE", _NOTE, f"{text}, in Python, which is variable-time. {advice}.")


def _certificates(stick: Capabilities, config: Config | None, now: datetime) -> Iterator[Finding]:
    if config is None and stick.hides_certificate:
        yield Finding("certificate", _OK, _HIDDEN)
        return
    if config is None and not stick.certificates:
        text = f"Get credentials for {stick.eui64} from your CA, or run `sedaemon init`."
        if own_certificates.writes_once(stick):
            text += " Writing a certificate to this stick is permanent."
        yield Finding("certificate", _NOTE, text)
        return
    try:
        given = read_credentials(config) if config else []
        in_use = radio_compatibility.check_credentials(
            stick, given, config.network.suite if config else None
        )
        if config:
            own_certificates.check_asked_for(config, stick, given)
    except InputError as error:
        yield Finding("certificate", _FAIL, str(error))
        return
    if not in_use:
        yield Finding("certificate", _OK, _HIDDEN)
    for certificate in in_use:
        source = next((each for each in given if each.certificate == certificate), None)
        yield _certificate(stick, certificate, source, now)
    for unused in (each for each in given if each.certificate not in in_use):
        text = f"The suite {unused.suite} file is not used for CBKE, which this stick does itself."
        yield Finding("certificate", _NOTE, text)


def _certificate(
    stick: Capabilities, certificate: Certificate, source: Credentials | None, now: datetime
) -> Finding:
    place = "in the stick" if certificate in stick.certificates else "in its file"
    issuer = certificate.issuer_text
    text = f"Suite {certificate.suite}, {place}, is from the CA {issuer} and for this address."
    if (until := certificate.valid_until) and until < now + EXPIRY_NOTICE:
        verdict, verb = (_FAIL, "expired") if until < now else (_NOTE, "expires")
        return Finding("certificate", verdict, f"{text} It {verb} {until:%Y-%m-%d}: get another.")
    if stick.managed_network:
        text += " `sedaemon run` writes it to the stick once, in place of any that is there."
    elif stick.has_cbke and certificate not in stick.certificates:
        text += " `sedaemon run` will write it to the stick, which is permanent."
        return Finding("certificate", _NOTE, text)
    if source and source.ca_public_key in TEST_CA_PUBLIC_KEYS:
        text += " That is the public test CA, which certifies anybody: use it for trials only."
        return Finding("certificate", _NOTE, text)
    return Finding("certificate", _OK, text)


async def _network(stick: Capabilities, has_network: bool, config: Config | None) -> Finding:
    try:
        stored = await OfflineState.peek(config.state_dir) if config else OfflineState()
        check_stick(stored.record, stick)
    except ForeignStickError as error:
        return Finding("network", _FAIL, str(error))
    except (SedaemonError, OSError) as error:
        return Finding("network", _FAIL, f"The stored state cannot be read. {error}")
    if stored.record is None and always_holds_network(stick):
        return Finding("network", _FAIL if config else _NOTE, FACTORY_NETWORK)
    if has_network and stored.record is None:
        text = (
            "The stick holds a network that no stored state knows, and `sedaemon run` would leave "
            f"it alone. If it is yours, run `sedaemon restore` with its backup. {RESET_ADVICE}"
        )
        return Finding("network", _FAIL if config else _NOTE, text)
    if has_network:
        return Finding("network", _OK, "The stick holds one, and is that of the stored state.")
    if stored.record and stored.record.confirmed and stored.devices:
        text = "The stick has lost the network that its devices are on. Run `sedaemon restore`."
        return Finding("network", _FAIL, text)
    return Finding("network", _OK, "The stick holds none.")
