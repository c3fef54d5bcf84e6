"""Commands, run beside the event loop of the virtual sticks and the daemons."""

import json

import yaml
from click.testing import CliRunner

from sedaemon.cli.main import sedaemon
from tests.support.virtual_time import alongside


async def run(config, *arguments, status=0, typed=None):
    """Return what a command printed."""
    words = [*map(str, arguments), "--config", str(config)]
    result = await alongside(CliRunner().invoke, sedaemon, words, typed)
    assert result.exit_code == status, result.output
    return result.output


def write_config(path, member, **more):
    """Write a member's settings as a configuration file."""
    settings = json.loads(json.dumps(member.settings | more, default=str))
    path.write_text(yaml.safe_dump(settings))
