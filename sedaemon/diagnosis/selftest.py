"""Two sticks go through a network's life under real daemons, and are erased afterwards."""

import tempfile
from collections.abc import AsyncGenerator, Sequence
from dataclasses import dataclass
from pathlib import Path

from sedaemon.clock import Clock
from sedaemon.config.radio import RadioSettings
from sedaemon.crypto.authority import Authority, random_issuer
from sedaemon.crypto.credentials import Credentials
from sedaemon.crypto.suites import Suite
from sedaemon.diagnosis.finding import Finding, Verdict
from sedaemon.diagnosis.rehearsal import Rehearsal, Side
from sedaemon.errors import InputError
from sedaemon.radio import factory
from sedaemon.radio.protocol import Capabilities, NodeType, RadioError


@dataclass(frozen=True)
class Fact:
    """Named as the virtual sticks' switch for it."""

    name: str
    value: bool


@dataclass(frozen=True)
class Plan:
    hub: Side
    device: Side
    suites: tuple[Suite, ...]


async def prepare(
    sticks: Sequence[RadioSettings],
    credentials: Sequence[Credentials],
    *,
    erase: bool,
    any_baud: bool,
) -> Plan:
    """Changes nothing. The first stick becomes the Trust Center."""
    found = [await factory.find(settings, any_baud=any_baud) for settings in sticks]
    addresses = [stick.eui64 for _, stick in found]
    if addresses[0] == addresses[1]:
        raise InputError(f"Both ports lead to the address {addresses[0]}. Two sticks are needed.")
    _check_parts(*(stick for _, stick in found))
    for settings, _ in found:
        async with factory.opened(settings) as (radio, _):
            if not erase and await radio.holds_network_key():
                raise InputError(
                    f"The stick on {settings.port} holds a network, which this would destroy. "
                    "To do so, add --erase."
                )
    for each in credentials:
        if each.certificate.subject not in addresses:
            raise InputError(f"Credentials for {each.certificate.subject} fit neither stick.")
    if not credentials and all(_takes_credentials(stick) for _, stick in found):
        issuer = random_issuer()
        authorities = [Authority.create(suite, issuer) for suite in Suite]
        credentials = [each.issue(address) for each in authorities for address in addresses]
    hub, device = (_side(settings, stick, credentials) for settings, stick in found)
    return Plan(hub, device, _common_suites(hub, device))


async def run(plan: Plan, channel: int, clock: Clock) -> AsyncGenerator[Finding | Fact, None]:
    sides = plan.hub, plan.device
    try:
        await _erase(sides)
        with tempfile.TemporaryDirectory(prefix="sedaemon-selftest-") as folder:
            rehearsal = Rehearsal(*sides, plan.suites, channel, Path(folder), clock)
            try:
                async for finding in rehearsal.run():
                    yield finding
            finally:
                await rehearsal.stop()
        async for result in _experiment(plan, channel):
            yield result
    finally:
        failure = await _erase(sides)
    yield Finding("erase", Verdict.FAIL if failure else Verdict.OK, failure or "Both are blank.")


async def _experiment(plan: Plan, channel: int) -> AsyncGenerator[Finding | Fact, None]:
    untried = dict(factory.premises(plan.hub.settings))
    try:
        async for name, value in factory.experiments(
            plan.hub.settings, plan.device.settings, channel
        ):
            yield Fact(name, value)
            if premise := untried.pop(name, None):
                text = premise.if_true if value else premise.if_false
                yield Finding(premise.check, Verdict.OK if value else Verdict.FAIL, text)
    except RadioError as error:
        yield Finding("experiments", Verdict.FAIL, str(error))
    for premise in untried.values():
        if premise.if_untried and plan.hub.stick.infers_keys:
            yield Finding(premise.check, Verdict.NOTE, premise.if_untried)


def _check_parts(hub: Capabilities, device: Capabilities) -> None:
    if NodeType.COORDINATOR not in hub.node_types:
        raise InputError(f"The first stick ({hub.firmware}) cannot be a Trust Center.")
    if device.node_types == (NodeType.COORDINATOR,):
        raise InputError(f"The second stick ({device.firmware}) cannot join a network.")


def _takes_credentials(stick: Capabilities) -> bool:
    """Never where they may be permanent, or would replace the stick's own."""
    return not stick.has_cbke or (stick.autopilot is not None and not stick.hides_certificate)


def _side(settings: RadioSettings, stick: Capabilities, credentials: Sequence[Credentials]) -> Side:
    own = [each for each in credentials if each.certificate.subject == stick.eui64]
    own = [each for each in own if not stick.has_cbke or each.suite in stick.cbke_suites]
    side = Side(settings, stick, tuple(own) if _takes_credentials(stick) else ())
    if stick.hides_certificate:
        return side
    if not _takes_credentials(stick) and not stick.certificates:
        raise InputError(
            f"The stick on {settings.port} does CBKE itself but holds no certificate. "
            "`sedaemon run` writes the configured credentials to it."
        )
    if not side.certificates:
        raise InputError(
            f"The stick on {settings.port} needs credentials for {stick.eui64} from the other "
            "stick's CA. Give them with --credentials."
        )
    return side


def _common_suites(hub: Side, device: Side) -> tuple[Suite, ...]:
    for side in (hub, device):
        # Key establishment will show whether its CA is the other's.
        if side.stick.hides_certificate:
            return side.stick.cbke_suites
    ours, theirs = ({(c.suite, c.issuer) for c in side.certificates} for side in (hub, device))
    if not ours & theirs:
        raise InputError("The two sticks have no certificates of the same suite and CA.")
    return tuple(sorted(suite for suite, _ in ours & theirs))


async def _erase(sides: Sequence[Side]) -> str | None:
    """What went wrong, if anything did."""
    failure = None
    for side in sides:
        try:
            async with factory.opened(side.settings) as (radio, stick):
                await radio.resume()
                await radio.leave()
                if stick.autopilot:
                    for other in sides:
                        await radio.erase_link_key(other.stick.eui64)
                if stick.autopilot and stick.hides_certificate and side.credentials:
                    await stick.autopilot.install(None)
        except RadioError as error:
            failure = f"The stick on {side.settings.port} may still hold the test network. {error}"
    return failure
