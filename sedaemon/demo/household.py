"""Sets up and starts the demo's daemons, each on a virtual stick of its own.

It writes their configuration files, a private CA and their credentials, and registers each device
with the ESI.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from sedaemon.config import load_config
from sedaemon.config.http import HttpSettings
from sedaemon.crypto.authority import Authority, load_authority
from sedaemon.crypto.install_code import InstallCode
from sedaemon.crypto.suites import Suite
from sedaemon.daemon import Daemon
from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64
from sedaemon.events import Event
from sedaemon.network.reset import reset
from sedaemon.sim import Simulator


@dataclass(frozen=True)
class Member:
    """One device of the demo's household."""

    name: str
    role: str
    number: int
    firmware: str
    suites: tuple[Suite, ...] = (Suite.ONE, Suite.TWO)
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def eui64(self) -> Eui64:
        # Locally administered, so that it is no real device's address.
        return Eui64(f"02534544{self.number:08x}")

    def firmware_for(self, radio: str) -> str:
        if radio == "ezsp":
            return self.firmware
        if self.role == "esi":
            return "xbee-coordinator"
        return (
            "xbee-end-device" if "node_type" in self.settings.get("network", {}) else "xbee-router"
        )


class Household:
    """Creates and starts the members' daemons.

    Their files stay in `directory`, so that a second run resumes the same network.
    """

    def __init__(
        self,
        directory: Path,
        sim: Simulator,
        parts: contextlib.AsyncExitStack,
        on_event: Callable[[str, Event], None],
        radio: str = "ezsp",
    ) -> None:
        self._radio = radio
        self._directory = directory
        self._sim = sim
        self._parts = parts
        self._on_event = on_event

    def config_path(self, member: Member) -> Path:
        return self._directory / f"{member.name}.yaml"

    def prepare(self, member: Member, http: HttpSettings | None = None) -> Daemon:
        """Give a member its files and its stick, and return its daemon, not yet started."""
        if not self.config_path(member).exists():
            self._write_config(member)
        config = load_config(self.config_path(member))
        if config.radio.type != self._radio:
            raise InputError(
                f"The household in {self._directory} has other sticks. "
                f"Resume it with --radio {config.radio.type}, or choose another --state-dir."
            )
        self._sim.add_stick(member.name, member.firmware_for(self._radio), member.eui64)
        daemon = Daemon(config.model_copy(update={"http": http}))
        daemon.events.listen(lambda event: self._on_event(member.name, event))
        return daemon

    async def start(self, daemon: Daemon) -> Daemon:
        # A module forms or joins a network of its own accord, which the daemon would refuse.
        if self._radio == "xbee" and not daemon.config.state_dir.exists():
            await reset(daemon.config)
        return await self._parts.enter_async_context(daemon)

    async def admit(self, member: Member, esi: Daemon) -> Daemon:
        """Register a member with the ESI, and start it."""
        daemon = self.prepare(member)
        code = daemon.config.install_code
        await esi.call(
            "device.add", eui64=member.eui64, install_code=code and code.text, name=member.name
        )
        return await self.start(daemon)

    def _write_config(self, member: Member) -> None:
        credentials = [f"{member.name}-suite{suite}.txt" for suite in member.suites]
        for suite, name in zip(member.suites, credentials, strict=True):
            self._write(name, self._authority(suite).issue(member.eui64).to_text())
        settings = {
            "role": member.role,
            "radio": {"type": self._radio, "port": str(self._sim.directory / member.name)},
            "state_dir": member.name,
            "credentials": credentials,
            "currency": "GBP",
            "timezone": "Europe/London",
        }
        if member.role != "esi":
            settings["install_code"] = InstallCode.generate().text
        self._write(
            f"{member.name}.yaml", yaml.safe_dump(settings | member.settings, sort_keys=False)
        )

    def _authority(self, suite: Suite) -> Authority:
        path = self._directory / f"ca-suite{suite}.txt"
        if not path.exists():
            self._write(path.name, Authority.create(suite, "DEMO").to_text())
        return load_authority(path)

    def _write(self, name: str, text: str) -> None:
        path = self._directory / name
        path.touch(mode=0o600)
        path.write_text(text)
