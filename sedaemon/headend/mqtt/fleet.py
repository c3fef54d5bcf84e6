"""The operator's MQTT client, which sends one command to a group of sites and collects replies.

It runs in `sedaemon fleet`, not in a daemon. It learns a group's members, whether each is online,
and late replies from the broker's retained topics.
"""

import asyncio
import contextlib
import json
from dataclasses import dataclass, field
from typing import Any

from sedaemon.config.mqtt import MqttSettings
from sedaemon.errors import InputError, SedaemonError
from sedaemon.headend.mqtt.command import MAX_BYTES
from sedaemon.headend.mqtt.link import BrokerAccess, BrokerLink, LinkError, connected
from sedaemon.headend.mqtt.topics import Topics, encode

# Nothing marks the last retained message, so a list is whole after so long a silence.
QUIET_SECONDS = 0.25
# How long the first of them may take.
FIRST_SECONDS = 3
_POLL_SECONDS = 0.005
_WINDOW = 1000


@dataclass
class GroupReplies:
    """The members of a group, and their replies to one command."""

    members: set[str] = field(default_factory=set)
    # By site. A later reply replaces an earlier one.
    replies: dict[str, dict[str, Any]] = field(default_factory=dict)
    # Why the waiting was cut short.
    trouble: str | None = None

    @property
    def silent(self) -> list[str]:
        return sorted(self.members - self.replies.keys())


class Fleet:
    """The sites of one group, as they are reached through the broker."""

    def __init__(self, settings: MqttSettings, group: str) -> None:
        self._access = BrokerAccess.load(settings)
        self._topics = Topics(settings.prefix, "+")
        self._group = group

    async def sites(self) -> dict[str, str | None]:
        """Return each member, and whether it is online."""
        async with connected(self._access, window=_WINDOW) as link:
            states: dict[str, str | None] = dict.fromkeys(sorted(await self._members(link)))
            for site, payload in (await self._retained(link, self._topics.availability)).items():
                if site in states:
                    states[site] = payload.decode(errors="replace")
            return states

    async def send(
        self, command: dict[str, Any], expiry_seconds: float, wait_seconds: float
    ) -> GroupReplies:
        """Send a command, which the broker keeps `expiry_seconds` for sites that are away."""
        payload = encode(command)
        if len(payload) > MAX_BYTES:
            raise InputError(f"The command has {len(payload):,} bytes; the limit is {MAX_BYTES:,}.")
        outcome = GroupReplies()
        is_sent = False
        try:
            async with connected(self._access, window=_WINDOW) as link:
                outcome.members = await self._members(link)
                await link.subscribe_to(self._topics.reply(command["id"]))
                is_sent = True
                await link.send(
                    self._topics.group_command(self._group), payload, seconds=int(expiry_seconds)
                )
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(wait_seconds):
                        await self._await_replies(link, command["id"], outcome)
        except LinkError as error:
            if not is_sent:
                raise
            outcome.trouble = str(error)
        return outcome

    async def replies(self, command_id: str) -> GroupReplies:
        """Return the replies to a command that the broker has retained."""
        async with connected(self._access, window=_WINDOW) as link:
            outcome = GroupReplies(await self._members(link))
            topic = self._topics.reply(command_id)
            for site, payload in (await self._retained(link, topic)).items():
                outcome.replies[site] = _reply(payload)
            return outcome

    async def _await_replies(
        self, link: BrokerLink, command_id: str, outcome: GroupReplies
    ) -> None:
        awaited = set(outcome.members)
        while awaited:
            async with link.receive() as message:
                site = self._topics.site_in(message.topic)
                if message.payload and message.topic.endswith(f"/reply/{command_id}"):
                    outcome.replies[site] = _reply(message.payload)
                    awaited.discard(site)

    async def _members(self, link: BrokerLink) -> set[str]:
        topic = self._topics.membership(self._group)
        if members := set(await self._retained(link, topic)):
            return members
        raise SedaemonError(
            f"The broker knows no site in the group {self._group}. "
            "A site needs it in site.groups, and mqtt.commands set."
        )

    async def _retained(self, link: BrokerLink, pattern: str) -> dict[str, bytes]:
        """Return the retained payloads that match a pattern, by site."""
        found = {}
        ending = pattern.partition("+")[2]
        loop = asyncio.get_running_loop()
        await link.subscribe_to(pattern, stored=True)
        deadline = loop.time() + FIRST_SECONDS
        while True:
            if is_quiet := loop.time() >= deadline:
                # A round trip tells a silence from a stall, here or on the way.
                await link.subscribe_to(pattern)
            for _ in range(len(link.messages)):
                async with link.receive() as message:
                    if message.payload and message.topic.endswith(ending):
                        found[self._topics.site_in(message.topic)] = message.payload
                    # Sites that come and go must not keep us here.
                    if message.retained:
                        deadline = loop.time() + QUIET_SECONDS
                        is_quiet = False
            if is_quiet:
                return found
            await asyncio.sleep(0 if len(link.messages) else _POLL_SECONDS)


def _reply(payload: bytes) -> dict[str, Any]:
    with contextlib.suppress(ValueError, RecursionError):
        reply = json.loads(payload)
        if isinstance(reply, dict) and isinstance(reply.get("ok"), bool):
            return reply
    return {"ok": False, "error": "Its reply cannot be read."}
