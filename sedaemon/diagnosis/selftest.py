"""`sedaemon selftest` takes one stick or two through a network's life, and erases them.

They are erased before and after, so one that holds a network is refused without `--erase`. Each
stick first does what it can alone. Two then run real daemons, under a throwaway CA if they can and
no credentials are given, and last the experiments that need a peer. A failure ends only what cannot
go on without it.
"""

import dataclasses
import tempfile
from collections.abc import AsyncGenerator, AsyncIterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from sedaemon.clock import Clock
from sedaemon.config.radio import RadioSettings
from sedaemon.crypto.authority import Authority, random_issuer
from sedaemon.crypto.credentials import Credentials
from sedaemon.crypto.suites import Suite
from sedaemon.diagnosis.finding import Finding, Verdict
from sedaemon.diagnosis.one_stick import OneStick
from sedaemon.diagnosis.two_sticks import Side, TwoSticks
from sedaemon.errors import InputError
from sedaemon.radio import experiments, factory
from sedaemon.radio.experiment_results import Fact, Trial
from sedaemon.radio.protocol import Capabilities, NodeType, RadioError

# A Series 2 XBee-PRO lacks the first.
USUAL_CHANNELS = (25, 20)
NAMES = "AB"
_NEEDS_A_PEER = (
    "Not tried: this stick encrypts only under a key that it has negotiated. Joining, key "
    "establishment and encryption need a second stick."
)
_VERDICTS = {True: Verdict.OK, False: Verdict.FAIL, None: Verdict.NOTE}


@dataclass(frozen=True)
class Plan:
    """The sticks to test. The first of two becomes the Trust Center."""

    sides: tuple[Side, ...]
    channel: int
    suites: tuple[Suite, ...] = ()


async def prepare(
    sticks: Sequence[RadioSettings],
    credentials: Sequence[Credentials],
    *,
    erase: bool,
    any_baud: bool,
    channel: int | None = None,
) -> Plan:
    """Find the sticks, and raise InputError if they cannot be tested. This erases nothing."""
    found = [await factory.find(settings, any_baud=any_baud) for settings in sticks]
    addresses = [stick.eui64 for _, stick in found]
    if len(set(addresses)) < len(addresses):
        raise InputError(f"Both ports lead to the address {addresses[0]}. Give it only once.")
    channel = _common_channel([stick for _, stick in found], channel)
    if len(found) == 2:
        _check_parts(*(stick for _, stick in found))
    if not erase:
        for settings, _ in found:
            await _check_blank(settings)
    if len(found) == 1:
        return Plan((Side(*found[0], credentials=()),), channel)
    for each in credentials:
        if each.certificate.subject not in addresses:
            raise InputError(f"Credentials for {each.certificate.subject} fit neither stick.")
    if not credentials and all(_takes_credentials(stick) for _, stick in found):
        issuer = random_issuer()
        authorities = [Authority.create(suite, issuer) for suite in Suite]
        credentials = [each.issue(address) for each in authorities for address in addresses]
    hub, device = (_side(settings, stick, credentials) for settings, stick in found)
    return Plan((hub, device), channel, _common_suites(hub, device))


async def run(plan: Plan, clock: Clock) -> AsyncGenerator[Finding | Fact, None]:
    try:
        await _erase(plan.sides)
        for name, side in zip(NAMES, plan.sides, strict=False):
            async for result in _alone(side, plan.channel):
                if isinstance(result, Finding) and len(plan.sides) > 1:
                    result = dataclasses.replace(result, check=f"{result.check} {name}")
                yield result
        if len(plan.sides) > 1:
            async for result in _together(plan, clock):
                yield result
        elif plan.sides[0].stick.has_cbke:
            yield Finding("encrypts", Verdict.NOTE, _NEEDS_A_PEER)
    finally:
        failure = await _erase(plan.sides)
    blank = "Both are blank." if len(plan.sides) > 1 else "It is blank."
    yield Finding("erase", Verdict.FAIL if failure else Verdict.OK, failure or blank)


async def _alone(side: Side, channel: int) -> AsyncIterator[Finding | Fact]:
    async for result in _judged(experiments.alone(side.settings, channel)):
        yield result
    async for finding in OneStick(side.settings, side.stick, channel).run():
        yield finding


async def _together(plan: Plan, clock: Clock) -> AsyncIterator[Finding | Fact]:
    hub, device = plan.sides
    with tempfile.TemporaryDirectory(prefix="sedaemon-selftest-") as folder:
        two_sticks = TwoSticks(hub, device, plan.suites, plan.channel, Path(folder), clock)
        try:
            async for finding in two_sticks.run():
                yield finding
        finally:
            await two_sticks.stop()
    untried = dict(experiments.PREMISES)
    async for result in _judged(experiments.together(hub.settings, device.settings, plan.channel)):
        if isinstance(result, Fact):
            untried.pop(result.name, None)
        yield result
    for premise in untried.values():
        if premise.if_untried and hub.stick.infers_keys:
            yield Finding(premise.check, Verdict.NOTE, premise.if_untried)


async def _judged(results: AsyncIterator[Fact | Trial]) -> AsyncIterator[Finding | Fact]:
    """Pass on the facts, with a finding for each trial and each fact that the daemon relies on."""
    try:
        async for result in results:
            if isinstance(result, Trial):
                yield Finding(result.check, _VERDICTS[result.passed], result.text)
                continue
            yield result
            if (premise := experiments.PREMISES.get(result.name)) and result.value:
                yield Finding(premise.check, Verdict.OK, premise.if_true)
            elif premise:
                text = f"{premise.if_false} ({result.name}: no)"
                yield Finding(premise.check, Verdict.FAIL, text)
    except RadioError as error:
        yield Finding("experiments", Verdict.FAIL, str(error))


async def _check_blank(settings: RadioSettings) -> None:
    async with factory.opened(settings) as (radio, _):
        if await radio.holds_network():
            raise InputError(
                f"The stick on {settings.port} holds a network, which this would destroy. "
                "To do so, add --erase."
            )


def _common_channel(sticks: Sequence[Capabilities], wanted: int | None) -> int:
    candidates = USUAL_CHANNELS if wanted is None else (wanted,)
    for channel in candidates:
        if all(channel in stick.channels for stick in sticks):
            return channel
    highest = min(max(stick.channels) for stick in sticks)
    raise InputError(f"A stick lacks channel {channel}. Give a --channel up to {highest}.")


def _check_parts(hub: Capabilities, device: Capabilities) -> None:
    if NodeType.COORDINATOR not in hub.node_types:
        raise InputError(f"The first stick ({hub.firmware}) cannot be a Trust Center.")
    if device.node_types == (NodeType.COORDINATOR,):
        raise InputError(f"The second stick ({device.firmware}) cannot join a network.")


def _takes_credentials(stick: Capabilities) -> bool:
    """Return False if credentials may be permanent on it, or would replace its own."""
    return not stick.has_cbke or (stick.managed_network is not None and not stick.hides_certificate)


def _side(settings: RadioSettings, stick: Capabilities, credentials: Sequence[Credentials]) -> Side:
    own = [each for each in credentials if each.certificate.subject == stick.eui64]
    own = [each for each in own if not stick.has_cbke or each.suite in stick.cbke_suites]
    side = Side(settings, stick, tuple(own) if _takes_credentials(stick) else ())
    if stick.hides_certificate:
        return side
    if not _takes_credentials(stick) and not stick.certificates:
        raise InputError(
            f"The stick on {settings.port} does CBKE itself but holds no certificate. "
            "`sedaemon run` writes the configured credentials to it, which is permanent. "
            "Until then, test it alone with one --port."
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
    """Erase the sticks, and return what went wrong, if anything did."""
    failure = None
    for side in sides:
        try:
            async with factory.opened(side.settings) as (radio, stick):
                await radio.resume()
                await radio.leave()
                if stick.managed_network:
                    for other in sides:
                        await radio.erase_link_key(other.stick.eui64)
                if stick.managed_network and stick.hides_certificate and side.credentials:
                    await stick.managed_network.install(None)
            if not stick.managed_network:
                async with factory.opened(side.settings) as (radio, _):
                    if await radio.holds_network():
                        raise RadioError("It resumes the network that it has left.")
        except RadioError as error:
            failure = f"The stick on {side.settings.port} may still hold the test network. {error}"
    return failure
