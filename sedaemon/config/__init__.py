"""Reads the configuration file, and the credentials that it names."""

from pathlib import Path

from sedaemon import yamlfile
from sedaemon.config.model import Config
from sedaemon.crypto.credentials import Credentials, load_credentials
from sedaemon.errors import InputError
from sedaemon.paths import read_config_text

__all__ = ["Config", "load_config", "read_credentials"]


def load_config(path: Path) -> Config:
    """Read and check a configuration, or raise InputError with the line of each mistake."""
    return yamlfile.load(read_config_text(path), Config, str(path), path.absolute().parent)


def read_credentials(config: Config) -> list[Credentials]:
    """Return the credentials that may be used: one for each suite at most, all for one address."""
    found = [load_credentials(path) for path in config.credentials]
    if len(found) == 2:
        first, second = config.credentials
        if found[0].suite is found[1].suite:
            raise InputError(f"{first} and {second} are both of suite {found[0].suite}. Keep one.")
        subjects = [each.certificate.subject for each in found]
        if subjects[0] != subjects[1]:
            raise InputError(
                f"{first} is for {subjects[0]}, but {second} is for {subjects[1]}. "
                "Both must be for the stick's address."
            )
    usable = [each for each in found if config.network.suite in (None, each.suite)]
    if found and not usable:
        raise InputError(f"network.suite is {config.network.suite}, but no credentials are.")
    return usable
