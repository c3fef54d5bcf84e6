"""Sends the commands of `sedaemon fleet` to the MQTT broker, and sums up the sites' replies.

It gives each command an id and an expiry, and refuses one that every site would refuse. The exit
status is 1 if any site has failed or is silent.
"""

import asyncio
import secrets
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

import click

from sedaemon import yamlfile
from sedaemon.cli.options import config_path, wants_json
from sedaemon.cli.output import print_json, say
from sedaemon.clock import Clock, iso
from sedaemon.config.mqtt import FleetConfig
from sedaemon.config.site import check_name
from sedaemon.errors import InputError, SedaemonError
from sedaemon.headend.mqtt import command as commands
from sedaemon.headend.mqtt.fleet import Fleet, GroupReplies
from sedaemon.paths import read_config_text
from sedaemon.timetext import parse_duration, parse_moment

# Of a command that has no end of its own.
USUAL_LIFE = timedelta(days=1)
_NAMED_SITES = 5


@dataclass(frozen=True)
class GroupSender:
    """Sends a command to one group, with the options that were typed."""

    group: str
    command_id: str | None
    expires: str | None
    wait: str
    config: FleetConfig = field(default_factory=lambda: _config())
    now: datetime = field(default_factory=lambda: Clock().now())

    @property
    def furthest(self) -> datetime:
        """The latest time until which a command may wait at the broker."""
        return self.now + commands.LONGEST_LIFE

    def time(self, text: str | None) -> datetime:
        return parse_moment(text or "now", self.now, self.config.zone).replace(microsecond=0)

    def send(
        self, name: str, arguments: dict[str, Any], end: datetime | None, of: str | None = None
    ) -> None:
        """Send a command and print the replies.

        The command expires at `end`, unless that is too far off or the user says otherwise.
        """
        expires = min(end or self.now + USUAL_LIFE, self.furthest)
        if expires <= self.now:
            raise InputError("That would be over already.")
        if self.expires:
            expires = self.time(self.expires)
        given = {key: value for key, value in arguments.items() if value is not None}
        command = {
            "id": self.command_id or f"{self.now:%Y%m%d-%H%M%S}-{secrets.token_hex(3)}",
            "operation": name,
            "arguments": given,
            "expires": iso(expires),
        } | ({"of": of} if of else {})
        # What every site would refuse is refused here.
        checked = commands.parse(command)
        operation = commands.find_offered(name)
        operation.parse(given | ({"id": 0} if of else {}))
        checked.check_time(self.now)
        checked.check_may_be_late(operation, "It is for a group")
        life = expires - self.now
        wait = parse_duration(self.wait)
        work = _fleet(self.config, self.group).send(
            command, life.total_seconds(), wait.total_seconds()
        )
        outcome = asyncio.run(work)
        _print_summary(outcome, str(command["id"]), self.group)
        if outcome.silent:
            click.echo(
                f"A silent site gets it if it connects by {iso(expires)}. "
                f"See `sedaemon fleet replies {self.group} {command['id']}`.",
                err=True,
            )
        _exit(outcome)


def summarize_stored_replies(group: str, command_id: str) -> None:
    outcome = asyncio.run(_fleet(_config(), group).replies(_name("ID", command_id)))
    _print_summary(outcome, command_id, group)
    _exit(outcome)


def sites_of(group: str) -> dict[str, str | None]:
    return asyncio.run(_fleet(_config(), group).sites())


def _config() -> FleetConfig:
    path = config_path()
    return yamlfile.load(read_config_text(path), FleetConfig, str(path), path.absolute().parent)


def _name(what: str, text: str) -> str:
    try:
        return check_name(text)
    except ValueError as error:
        raise InputError(f"{what}: {error}.") from None


def _fleet(config: FleetConfig, group: str) -> Fleet:
    return Fleet(config.mqtt, _name("GROUP", group))


def _print_summary(outcome: GroupReplies, command_id: str, group: str) -> None:
    answered = dict(sorted(outcome.replies.items()))
    done = {site: reply.get("result") for site, reply in answered.items() if reply["ok"]}
    failed = {site: str(reply.get("error")) for site, reply in answered.items() if not reply["ok"]}
    if wants_json():
        head = {"id": command_id, "group": group}
        print_json(head | {"done": done, "failed": failed, "silent": outcome.silent})
        return
    click.echo(
        f"Command {command_id} to {group}: "
        f"{len(done):,} done, {len(failed):,} failed, {len(outcome.silent):,} silent."
    )
    remarks: dict[str, list[str]] = defaultdict(list)
    for site, error in failed.items():
        remarks[f"Failed: {error}"].append(site)
    for site, result in done.items():
        for note in _listed(result, "notes"):
            remarks[f"Note: {note}"].append(site)
    if outcome.silent:
        remarks["Silent."] = outcome.silent
    for remark, named in remarks.items():
        more = f" and {len(named) - _NAMED_SITES:,} more" if named[_NAMED_SITES:] else ""
        say(f"{remark} ({', '.join(named[:_NAMED_SITES])}{more})")
    # When an event is added or cancelled, its devices have not answered yet.
    shown = [each for each in answered.values() if each.get("operation") == "event.show"]
    devices = [device for each in shown for device in _listed(each.get("result"), "devices")]
    if states := Counter(str(each.get("state")) for each in devices if isinstance(each, dict)):
        counts = ", ".join(f"{count:,} {state}" for state, count in states.most_common())
        say(f"Devices: {counts}.")


def _listed(result: object, key: str) -> list[Any]:
    """Return a list in a result, if it is one. Whoever may publish can reply with anything."""
    value = result.get(key) if isinstance(result, dict) else None
    return value if isinstance(value, list) else []


def _exit(outcome: GroupReplies) -> None:
    if outcome.trouble:
        raise SedaemonError(f"{outcome.trouble} The command may have gone out all the same.")
    if outcome.silent or not all(reply["ok"] for reply in outcome.replies.values()):
        click.get_current_context().exit(1)
